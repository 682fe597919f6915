"""A sum of outer products, and the changes by which it moves."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.kernels.products import THIN, add_outer_products, add_squares, mirror

# After a fall by this factor, what rounding left of the large terms matters beside the small ones.
_CANCELLATION = 1e6


class Change(NamedTuple):
    """How a scatter matrix moved: `new = decay * old + samples diag(signs) samples'`."""

    samples: Floats
    signs: Floats
    decay: float = 1.0

    @staticmethod
    def joined(changes: "list[Change]", n_channels: int) -> "Change":
        """Successive changes as one."""
        if len(changes) < 2:
            return changes[0] if changes else Change(np.empty((n_channels, 0)), np.empty(0))
        rows, decay = [], 1.0
        for change in reversed(changes):
            rows.append(change.samples.T if decay == 1 else change.samples.T * decay**0.5)
            decay *= change.decay
        return Change(np.concatenate(rows[::-1]).T, np.concatenate([change.signs for change in changes]), decay)


@lru_cache
def signs(n_added: int, n_removed: int = 0) -> Floats:
    """It is shared, so leave it as it is."""
    return np.repeat([1.0, -1.0], [n_added, n_removed])


class Scatter:
    """Its `diagonal` is always current. The rest follows in batches, so the matrix seldom passes the cache."""

    def __init__(self, symmetric: Floats) -> None:
        self._lower: Floats = np.ascontiguousarray(symmetric.T if symmetric.flags.f_contiguous else symmetric, float)
        self.diagonal: Floats = self._lower.diagonal().copy()
        self._highest = self.diagonal.copy()
        self._pending: list[Change] = []
        self._n_pending = 0
        self._is_whole = True
        self.has_cancelled = False
        """Whether some row has lost its precision."""

    @property
    def matrix(self) -> Floats:
        """In Fortran order. It holds until the next change."""
        self._catch_up()
        if not self._is_whole:
            mirror(self._lower)
            self._is_whole = True
        return self._lower.T

    def add(self, change: Change) -> None:
        """The change is kept for a while, so leave its arrays as they are."""
        rows = np.ascontiguousarray(change.samples.T)
        self.has_cancelled = add_squares(rows, change.signs, change.decay, self.diagonal, self._highest) > _CANCELLATION
        if self._n_pending + len(rows) > THIN:
            self._catch_up()
        self._pending.append(change)
        self._n_pending += len(rows) or 1

    def cancelled(self) -> Indices:
        return np.flatnonzero(self._highest > _CANCELLATION * self.diagonal)

    def replace(self, rows: Indices, values: Floats) -> None:
        self._catch_up()
        self._lower[rows], self._lower[:, rows] = values, values.T
        self.diagonal[rows] = self._highest[rows] = self._lower[rows, rows]

    def _catch_up(self) -> None:
        if self._pending:
            change = Change.joined(self._pending, len(self.diagonal))
            add_outer_products(self._lower, change.samples, change.signs, change.decay, lower=True)
            self._pending, self._n_pending, self._is_whole = [], 0, False
