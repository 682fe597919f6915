"""The last raw samples, from which new windows can be filled at once."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats

_MOST_VALUES = 4_000_000  # 13 s of 306 channels at 1 kHz, which take a quarter of a second to go through again.


class LeadIn(NamedTuple):
    """Unbroken raw (channels, samples) that end at `timestamp`."""

    samples: Floats
    timestamp: float

    def times(self, sfreq: float) -> Floats:
        return self.timestamp - np.arange(self.samples.shape[1])[::-1] / sfreq


class RecentBlocks:
    def __init__(self, most_samples: float) -> None:
        self._most_samples = most_samples
        self._blocks: deque[Floats] = deque()
        self._count = 0

    def add(self, block: Floats) -> None:
        self._blocks.append(block)
        self._count += block.shape[1]
        while self._count > min(self._most_samples, _MOST_VALUES / len(block)):
            self._count -= self._blocks.popleft().shape[1]

    def joined(self, held: list[Floats], timestamp: float) -> LeadIn | None:
        """With the `held` samples after them."""
        return LeadIn(np.hstack([*self._blocks, *held]), timestamp) if self._blocks or held else None
