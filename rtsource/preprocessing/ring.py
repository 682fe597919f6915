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
        """Store it, and return the samples that it pushed out."""
        leaving = self._rows.take(np.arange(self._next, self._next + block.shape[1]), axis=0, mode="wrap")
        self.store(block)
        return leaving.T

    def store(self, block: Floats) -> None:
        """A (channels, samples) block no longer than the ring."""
        count = block.shape[1]
        room = min(count, self.length - self._next)
        self._rows[self._next : self._next + room] = block.T[:room]
        self._rows[: count - room] = block.T[room:]
        self._next = (self._next + count) % self.length

    def newest(self, count: int) -> Floats:
        """(channels, count), oldest first."""
        return self._rows.take(np.arange(self._next - count, self._next), axis=0, mode="wrap").T

    def ordered(self) -> Floats:
        """(channels, length), oldest first."""
        return self.newest(self.length)
