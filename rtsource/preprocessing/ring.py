"""A ring buffer of samples."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.kernels.products import product


class Ring:
    """The newest `length` samples; zeros until that many have come."""

    def __init__(self, n_channels: int, length: int) -> None:
        self._rows = np.zeros((length, n_channels))
        self._next = 0
        self.length = length

    def store(self, block: Floats) -> None:
        """A (channels, samples) block no longer than the ring."""
        start, stop = self._next, self._next + block.shape[1]
        if stop <= self.length:
            self._rows[start:stop] = block.T
        else:
            self._rows[start:], self._rows[: stop - self.length] = np.split(block.T, [self.length - start])
        self._next = stop % self.length

    def views(self, count: int, skipped: int = 0) -> list[Floats]:
        """Of the `count` samples before the `skipped` newest: one or two (samples, channels), oldest first."""
        start = (self._next - skipped - count) % self.length
        wrapped = start + count - self.length
        return [self._rows[start : start + count]] if wrapped <= 0 else [self._rows[start:], self._rows[:wrapped]]

    def newest(self, count: int) -> Floats:
        """A (channels, count) copy, oldest first."""
        return np.concatenate(self.views(count)).T

    def ordered(self) -> Floats:
        """A (channels, length) copy, oldest first."""
        return self.newest(self.length)

    def times(self, twice: Floats) -> Floats:
        """`ordered()` times a (length, columns) matrix, which is given `twice` over, one above the other."""
        return product(self._rows.T, twice[self.length - self._next : 2 * self.length - self._next])
