"""The last raw samples, from which new windows can be filled at once."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.preprocessing.ring import Ring

_MOST_VALUES = 4_000_000  # 13 s of 306 channels at 1 kHz. No map comes while they are gone through again.


class LeadIn(NamedTuple):
    """Unbroken raw (channels, samples) that end at `timestamp`."""

    samples: Floats
    timestamp: float

    def times(self, sfreq: float) -> Floats:
        return self.timestamp - np.arange(self.samples.shape[1])[::-1] / sfreq


class RecentSamples:
    def __init__(self, most_samples: float) -> None:
        self._most_samples = most_samples
        self._ring: Ring | None = None
        self._count = 0

    def add(self, block: Floats) -> None:
        if self._ring is None:
            length = max(1, int(min(self._most_samples, _MOST_VALUES / len(block))))
            self._ring = Ring(len(block), length)
            self._ring.store(np.broadcast_to(np.nan, (len(block), length)))  # Takes its memory now, and not bit by bit.
        self._ring.store(block[:, -self._ring.length :])
        self._count = min(self._ring.length, self._count + block.shape[1])

    def clear(self) -> None:
        self._count = 0

    def newest(self, rows: slice, most: int) -> Floats:
        """A copy of a few channels."""
        parts = self._ring.views(min(most, self._count)) if self._ring else [np.empty((0, 0))]
        return np.concatenate([part[:, rows] for part in parts]).T

    def joined(self, held: list[Floats], timestamp: float) -> LeadIn | None:
        """With the `held` samples after them."""
        parts = [self._ring.newest(self._count), *held] if self._ring and self._count else held
        return LeadIn(np.hstack(parts), timestamp) if parts else None
