"""Relates a sender's timestamps to this machine's LSL clock."""

import numpy as np

from rtsource.arrays import Floats

LATE = 1.0  # Seconds.


class SenderClock:
    """Timestamps are believed, unless a run of samples starts with ones that cannot be on the LSL clock."""

    def __init__(self, sfreq: float, max_gap: float) -> None:
        self._period = 1 / sfreq
        self._max_gap = max_gap
        self._newest = np.nan
        self._anchored = False
        self.shift = 0.0

    def observe(self, timestamps: Floats, now: float | None) -> None:
        """`now` is given if the last of these samples has only just arrived."""
        if np.any(np.abs(np.diff(timestamps, prepend=self._newest) - self._period) > self._max_gap):
            self._anchored = False
        self._newest = newest = float(timestamps[-1])
        if now is not None and (not self._anchored or newest + self.shift - now > LATE):
            self.shift = now - newest if abs(now - newest) > LATE else 0.0
            self._anchored = True

    @property
    def notes(self) -> list[str]:
        note = "The sender's timestamps are not on the LSL clock, so maps are timed by their samples' arrival."
        return [note] if self.shift else []
