"""One label's trials so far. It never changes, so any thread may work on it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtsource.arrays import Floats, Mask

_MOST_VALUES = 25_000_000  # Of the single trials, for each label.


@dataclass(frozen=True, eq=False)
class Average:
    """`total` sums the (channels, times) trials, and the scatters sum their samples up to the marker and after it.

    The newest `singles` are kept, at every `step`-th time. A channel that was ever bad in a trial is not `usable`.
    """

    times: Floats
    step: int
    bandwidth: float
    usable: Mask
    total: Floats
    scatter_before: Floats
    scatter_after: Floats
    trials: int = 0
    singles: tuple[Floats, ...] = ()

    @classmethod
    def empty(cls, n_channels: int, times: Floats, bandwidth: float) -> Self:
        step, scatter = max(1, int(1 / (times[1] - times[0]) / (4 * bandwidth))), np.zeros((n_channels, n_channels))
        return cls(
            times, step, bandwidth, np.ones(n_channels, bool), np.zeros((n_channels, len(times))), scatter, scatter
        )

    def with_trial(self, trial: Floats, usable: Mask) -> Self:
        before, after = np.split(trial, [self.n_before], axis=1)
        single = trial[:, :: self.step].astype(np.float32)
        return replace(
            self,
            usable=self.usable & usable,
            total=self.total + trial,
            scatter_before=self.scatter_before + before @ before.T,
            scatter_after=self.scatter_after + after @ after.T,
            trials=self.trials + 1,
            singles=(*self.singles, single)[-max(1, _MOST_VALUES // single.size) :],
        )

    @property
    def n_before(self) -> int:
        """With the marker's own sample, as in MNE."""
        return int(np.count_nonzero(self.times <= 0))

    @property
    def mean(self) -> Floats:
        return self.total / self.trials

    @property
    def noise(self) -> Floats:
        """The covariance of one trial before its marker."""
        return self.scatter_before / (self.trials * self.n_before - 1)

    @property
    def activity(self) -> Floats:
        """And after it."""
        return self.scatter_after / (self.trials * (len(self.times) - self.n_before) - 1)
