"""Reads the timestamps for lost samples, a clock that stepped back, and a rate that is not the declared one."""

from itertools import pairwise

import numpy as np

from rtsource.arrays import Floats

_RATE_SECONDS = 5.0
_RATE_TOLERANCE = 0.1


class Continuity:
    def __init__(self, sfreq: float, max_gap: float) -> None:
        self._sfreq = sfreq
        self._max_gap = max_gap
        self._previous: float | None = None
        self._since, self._count = 0.0, 0
        self.rate_note: str | None = None

    def runs(self, timestamps: Floats) -> list[tuple[slice, str | None]]:
        """The chunk's unbroken runs, each with a sentence about the break before it, if there is one."""
        if not len(timestamps):
            return []
        if self._previous is None:
            self._previous = self._since = timestamps[0] - 1 / self._sfreq
        steps = np.diff(timestamps, prepend=self._previous) - 1 / self._sfreq
        breaks = {index: _describe(steps[index]) for index in np.flatnonzero(np.abs(steps) > self._max_gap).tolist()}
        self._previous = newest = float(timestamps[-1])
        self._count += len(timestamps)
        if breaks or self._count >= _RATE_SECONDS * self._sfreq:
            if not breaks:
                self._judge_rate(self._count / max(newest - self._since, 1e-9))
            self._since, self._count = newest, 0
        starts = sorted({0, *breaks})
        return [(slice(start, stop), breaks.get(start)) for start, stop in pairwise([*starts, len(timestamps)])]

    def _judge_rate(self, rate: float) -> None:
        if abs(rate / self._sfreq - 1) <= _RATE_TOLERANCE:
            self.rate_note = None
        elif self.rate_note is None:
            self.rate_note = (
                f"Samples come at {rate:.0f} Hz, not the declared {self._sfreq:g} Hz, so the band may be wrong; "
                "check the sender."
            )


def _describe(step: float) -> str:
    what = f"{step:.2f} s of samples are missing" if step > 0 else f"The timestamps stepped back by {-step:.2f} s"
    return f"{what}; maps resume when the short window has filled again (if that was only jitter, raise max_gap)."
