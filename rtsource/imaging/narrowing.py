"""What leaving channels out does to whitened coordinates: a change of low rank."""

from collections.abc import Callable

import numpy as np

from rtsource.arrays import Floats

Restriction = Callable[[Floats], Floats]
"""From (dimensions, columns) in one lead field's coordinates to those of one with fewer channels."""

_DEPENDENT = 1e-8


class Narrowing:
    """Orthonormal rows Q that see none of the (rank, count) `directions`.

    They are rows of a product of reflections, I - Y Z'. These are chosen so that whatever lay in the first `n_dims`
    coordinates still lies in as many.
    """

    def __init__(self, directions: Floats, n_dims: int) -> None:
        self._rank = rank = len(directions)
        self._y = self._z = np.empty((rank, 0))
        start = stop = n_dims  # Of the rows that are dropped.
        for direction in directions.T:
            if not (length := np.linalg.norm(direction)):
                continue
            rest = self._reflected(direction / length)
            rest[start:stop] = 0
            if np.linalg.norm(rest) < _DEPENDENT:
                continue
            if stop < rank:
                rest -= self._reflect(rest * (np.arange(rank) >= stop), onto=stop)
                row, stop = stop, stop + 1
            else:
                row = start = start - 1
            self._reflect(rest, onto=row)
        self._dropped = slice(start, stop)
        self.n_dims = start

    def __call__(self, columns: Floats) -> Floats:
        """Q times them."""
        return np.delete(self._reflected(columns), self._dropped, axis=0)

    def undone(self, narrowed: Floats) -> Floats:
        """Q' times them."""
        start, stop = self._dropped.start, self._dropped.stop
        if start == stop:
            return narrowed
        columns = np.concatenate([narrowed[:start], np.zeros((stop - start, narrowed.shape[1])), narrowed[start:]])
        return columns - self._z @ (self._y.T @ columns)

    @property
    def lost(self) -> Floats:
        """An orthonormal (rank, count) basis of the directions."""
        return np.eye(self._rank)[:, self._dropped] - self._z @ self._y[self._dropped].T

    def _reflected(self, columns: Floats) -> Floats:
        return columns - self._y @ (self._z.T @ columns)

    def _reflect(self, vector: Floats, onto: int) -> Floats:
        """Add the reflection that turns `vector` onto that axis. Returns what it takes off the vector."""
        normal = vector.copy()
        normal[onto] += np.copysign(np.linalg.norm(vector), vector[onto])
        if normal.any():
            twice = 2 * normal / (normal @ normal)
            self._z = np.column_stack([self._z, twice - self._z @ (self._y.T @ twice)])
            self._y = np.column_stack([self._y, normal])
        return normal


def restricted(restriction: Restriction, symmetric: Floats) -> Floats:
    """A covariance in the narrower coordinates."""
    return restriction(restriction(symmetric).T)
