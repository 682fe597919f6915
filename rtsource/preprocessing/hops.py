"""Regroups arbitrary chunks into the blocks between one map and the next."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.preprocessing.filters import Rates


class Hops:
    """Cuts at fixed sample counts, so that nothing downstream depends on the sender's chunking."""

    def __init__(self, rates: Rates, maps_per_second: float) -> None:
        self._rates = rates
        self._held: list[Floats] = []
        self.retime(maps_per_second)

    def retime(self, maps_per_second: float) -> None:
        """Go on at another rate, without losing the samples that are held."""
        self._working_per_hop = self._rates.working / maps_per_second
        self._hops = 0
        held = sum(block.shape[1] for block in self._held)
        self._missing = max(self._length_of_next() - held, self._rates.decimation - held % self._rates.decimation)

    def split(self, samples: Floats, timestamps: Floats) -> list[tuple[Floats, float]]:
        """The blocks that this chunk completes, each with the time of its newest sample."""
        blocks = []
        start = 0
        while samples.shape[1] - start >= self._missing:
            stop = start + self._missing
            blocks.append((np.hstack([*self._held, samples[:, start:stop]]), float(timestamps[stop - 1])))
            self._held, self._hops, start = [], self._hops + 1, stop
            self._missing = self._length_of_next()
        if start < samples.shape[1]:
            self._held.append(samples[:, start:].copy())
            self._missing -= samples.shape[1] - start
        return blocks

    def _length_of_next(self) -> int:
        done, due = (int(hops * self._working_per_hop + 0.5) for hops in (self._hops, self._hops + 1))
        return self._rates.decimation * (due - done)
