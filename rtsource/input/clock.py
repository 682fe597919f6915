"""Relates a sender's timestamps to this machine's LSL clock. Each stream is judged on its own."""

from collections import deque

import numpy as np

from rtsource.arrays import Floats
from rtsource.kernels.samples import unevenness

LATE = 1.0  # Seconds.
_DRIFT = 1e-3  # Seconds a second, more than any clock's.
_WORTH_A_CHANGE = 0.005
_MARKERS_BEHIND, _MARKERS_AHEAD = 60.0, 3600.0  # Labels may come late, and cues be announced early.
_MARKERS_REMEMBERED = 8


class SenderClock:
    """Timestamps are believed, unless a run of samples starts with ones that cannot be on the LSL clock.

    The `shift` is then the least delay so far, since whatever held up the others is no part of the clock.
    """

    def __init__(self, sfreq: float, max_gap: float) -> None:
        self._period = 1 / sfreq
        self._max_gap = max_gap
        self._newest = self._seen_at = np.nan
        self._least_delay = np.inf
        self.shift = 0.0

    def observe(self, timestamps: Floats, now: float | None) -> None:
        """`now` is given if the last of these samples has only just arrived."""
        first_step = abs(float(timestamps[0]) - self._newest - self._period)
        if first_step > self._max_gap or unevenness(np.ascontiguousarray(timestamps), self._period) > self._max_gap:
            self._least_delay = np.inf
        self._newest = newest = float(timestamps[-1])
        if now is None:
            return
        drift = _DRIFT * (now - self._seen_at) if self.shift else 0.0
        self._least_delay, self._seen_at = min(self._least_delay + drift, now - newest), now
        if abs(self._least_delay) <= LATE:
            self.shift = 0.0
        elif abs(self._least_delay - self.shift) > _WORTH_A_CHANGE:
            self.shift = self._least_delay

    @property
    def notes(self) -> list[str]:
        note = "The sender's timestamps are not on the LSL clock, so maps are timed by their samples' arrival."
        return [note] if self.shift else []


class MarkerClock:
    """A marker stream is on the LSL clock, on the samples' own, or on a third, of which only its arrivals tell."""

    def __init__(self) -> None:
        self._was_on_time = False
        self._delays: deque[float] = deque(maxlen=_MARKERS_REMEMBERED)
        self.notes: list[str] = []

    def time_of(self, timestamp: float, now: float, samples_shift: float) -> float:
        """On the LSL clock, for a marker that arrived `now`."""
        nearest = min(timestamp, timestamp + samples_shift, key=lambda time: abs(now - time))
        if -_MARKERS_AHEAD < now - nearest < _MARKERS_BEHIND:
            self._was_on_time, self.notes = True, []
            return nearest
        if self._was_on_time or not np.isfinite(timestamp):  # One stray timestamp is no other clock.
            self._was_on_time = False
            return timestamp
        self._delays.append(delay := now - timestamp)
        self.notes = ["The markers' timestamps are not on the LSL clock, so they are timed by their arrival."]
        return timestamp + min(known for known in self._delays if known > delay - LATE)
