"""Many points' fields, laid out for the scan's kernel."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.kernels.cores import share_out
from rtsource.kernels.kernel import aligned
from rtsource.kernels.scan import ITSELF, PATCH, scan_patches

Term = tuple[int, int, int]
"""As `scan_patches` takes it."""


class Tiles:
    """The fields L are the float32 `stored` (patches, k, dimensions, PATCH), times a `mixture` if there is one.

    Nothing changes them, so any thread may use them. Forms have PATCH points for each of the `patches`, or for all.
    """

    def __init__(self, stored: Floats, mixture: Floats | None = None) -> None:
        self._stored = stored
        self._mixture = mixture
        self._every_patch = np.arange(len(stored))
        self.k = stored.shape[1]
        self.n_dims = stored.shape[2] if mixture is None else len(mixture)

    def mixed(self, mixture: Floats) -> Self:
        """The same stored fields, with this mixture."""
        return type(self)(self._stored, mixture)

    def subset(self, places: Indices) -> Self:
        """Of the points at these places. The last is repeated to fill a patch."""
        columns = self._stored_at(np.pad(places, (0, -len(places) % PATCH), mode="edge"))
        stored = aligned((len(columns) // PATCH, *self._stored.shape[1:]), np.float32)
        stored[:] = columns.reshape(-1, PATCH, *columns.shape[1:]).transpose(0, 2, 3, 1)
        return type(self)(stored, self._mixture)

    def columns(self, places: Indices) -> Floats:
        """A (k, n_dims, points) copy."""
        columns = np.ascontiguousarray(self._stored_at(places).transpose(1, 2, 0))
        return columns if self._mixture is None else self._mixture.astype(np.float32) @ columns

    def forms(self, vectors: Floats, weights: Floats, terms: Sequence[Term], patches: Indices | None = None) -> Floats:
        """(terms, k, k, points), from (n_dims, columns) vectors whose products stay within float32."""
        return self._scan(vectors.T if self._mixture is None else vectors.T @ self._mixture, weights, terms, patches)

    def powers(self, factors: Floats, patches: Indices | None = None) -> Floats:
        """L'FF'L for each of (dimensions, factors, components): (factors, k, k, points)."""
        _, count, width = factors.shape
        vectors = factors[: self.n_dims].reshape(self.n_dims, -1)
        scale = float(np.abs(vectors).max()) or 1.0
        terms = [(start, start, width) for start in range(0, count * width, width)]
        return scale**2 * self.forms(vectors / scale, np.ones(count * width), terms, patches)

    def kernel_form(self, kernel: Floats, patches: Indices | None = None) -> Floats:
        """L'KL, from the first rows and columns of a symmetric K."""
        kernel = kernel[: self.n_dims, : self.n_dims]
        kernel = kernel if self._mixture is None else self._mixture.T @ kernel @ self._mixture
        size, scale = len(kernel), float(np.abs(kernel.diagonal()).max()) or 1.0
        triangle = kernel * (1 / scale) * _doubling_triangle(size)
        return scale * self._scan(triangle, np.ones(size), [(0, ITSELF, size)], patches)[0]

    def _stored_at(self, places: Indices) -> Floats:
        patches, members = np.divmod(places, PATCH)
        return self._stored[patches, :, :, members]

    def _scan(self, rows: Floats, weights: Floats, terms: Sequence[Term], patches: Indices | None) -> Floats:
        chosen = self._every_patch if patches is None else patches
        out = np.empty((len(terms), self.k, self.k, len(chosen) * PATCH))
        vectors, signs, table = np.ascontiguousarray(rows, np.float32), weights.astype(np.float32), np.array(terms)

        def scan(start: int, stop: int) -> None:
            room = aligned((self.k, len(vectors), PATCH), np.float32)
            scan_patches(self._stored, chosen, start, stop, vectors, signs, table, room, out)

        if patches is None:  # A slow method's, which leaves the other cores to the maps.
            scan(0, len(chosen))
        else:
            share_out(scan, len(chosen), len(chosen) * PATCH * self.k * vectors.size)
        return out


@lru_cache(maxsize=4)
def _doubling_triangle(size: int) -> Floats:
    """A symmetric matrix times this has the same quadratic form, for half of the work."""
    return 2 * np.tri(size) - np.eye(size)
