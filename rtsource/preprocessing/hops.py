"""Regroups arbitrary chunks into the blocks between one map and the next."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.preprocessing.filters import Rates

_LONGEST_SECONDS = 0.5  # However seldom maps are due, samples are cleaned and let go this often.


class Hop(NamedTuple):
    """(channels, samples) that end at `timestamp`. A due one `is_newest` if its chunk completes no later one."""

    block: Floats
    timestamp: float
    is_due: bool
    is_newest: bool


class Hops:
    """Cuts at fixed sample counts, so that nothing downstream depends on the sender's chunking."""

    def __init__(self, rates: Rates, maps_per_second: float) -> None:
        self._rates = rates
        self._longest = rates.decimation * max(1, round(_LONGEST_SECONDS * rates.working))
        self.held: list[Floats] = []
        """The samples since the last block."""
        self._n_held = 0
        self.retime(maps_per_second)

    def retime(self, maps_per_second: float) -> None:
        """Go on at another rate, without losing the samples that are held."""
        self._working_per_hop = self._rates.working / maps_per_second
        self._hops = 0
        step = self._rates.decimation
        self._until_due = max(self._length_of_next(), step * (self._n_held // step + 1))  # From the last block's end.

    def split(self, samples: Floats, timestamps: Floats) -> Iterator[Hop]:
        """The blocks that this chunk completes."""
        start = 0
        while (stop := start + (length := self._next_block()) - self._n_held) <= samples.shape[1]:
            block = samples[:, start:stop]
            if self.held:
                block = np.concatenate([part.T for part in (*self.held, block)]).T
            self.held, self._n_held, start = [], 0, stop
            self._until_due -= length
            if is_due := not self._until_due:
                self._hops += 1
                self._until_due = self._length_of_next()
            yield Hop(block, float(timestamps[stop - 1]), is_due, samples.shape[1] - stop < self._until_due)
        if start < samples.shape[1]:
            self.held.append(samples[:, start:].copy(order="F"))
            self._n_held += samples.shape[1] - start

    def _next_block(self) -> int:
        is_far = self._until_due > 1.5 * self._longest
        step = self._rates.decimation
        return max(self._longest, step * (self._n_held // step + 1)) if is_far else self._until_due

    def _length_of_next(self) -> int:
        done, due = (int(hops * self._working_per_hop + 0.5) for hops in (self._hops, self._hops + 1))
        return self._rates.decimation * (due - done)
