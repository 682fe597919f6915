"""A ring buffer of samples."""

import numpy as np

from rtsource.arrays import Floats


class Ring:
    """The newest `length` samples; zeros until that many have come."""

    def __init__(self, n_channels: int, length: int) -> None:
        self._rows = np.zeros((length, n_channels))
        self._next = 0
        self.length = length

    def exchange(self, block: Floats) -> Floats:
        """Store a (channels, samples) block no longer than the ring; return the samples it pushed out."""
        slots = (self._next + np.arange(block.shape[1])) % self.length
        leaving = self._rows[slots]
        self._rows[slots] = block.T
        self._next = (self._next + block.shape[1]) % self.length
        return leaving.T

    def newest(self, count: int) -> Floats:
        """(channels, count), oldest first."""
        return self._rows.take(np.arange(self._next - count, self._next), axis=0, mode="wrap").T

    def ordered(self) -> Floats:
        """(channels, length), oldest first."""
        return self.newest(self.length)
