"""Many points' fields, laid out for the scan's kernel."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.kernels.cores import share_out
from rtsource.kernels.kernel import aligned
from rtsource.kernels.scan import ITSELF, PATCH, fold, scan_patches

PATCHES_AT_ONCE = 64  # Bounds the memory of the set-up.
_LOST_ENERGY = 1e-4  # Of a column, by either compression: a hundredth of what a source loses by being off the grid.
_PAYING_SHARE = 0.8  # Of the multiplications.

Term = tuple[int, int, int]
"""As `scan_patches` takes it."""


class Stored(NamedTuple):
    """As `scan_patches` takes them."""

    tiles: Floats
    factors: Floats
    shapes: Indices

    @classmethod
    def whole(cls, tiles: Floats) -> "Stored":
        return cls(tiles, np.empty((0, 0, PATCH), np.float32), np.tile([tiles.shape[2], 0], (len(tiles), 1)))

    @classmethod
    def compressed(cls, tiles: Floats) -> "Stored":
        """A deep patch's fields end in fewer dimensions, and those of a compact one are mixtures of a few.

        The columns must have unit length. They are changed in place to just what the factors give.
        """
        n_patches, k, n_dims, _ = tiles.shape
        factors, shapes = aligned((n_patches, k * PATCH + n_dims, PATCH), np.float32), np.zeros((n_patches, 2), int)
        for start in range(0, n_patches, PATCHES_AT_ONCE):
            part = slice(start, start + PATCHES_AT_ONCE)
            needed = np.cumsum(tiles[part, :, ::-1] ** 2, axis=2)[:, :, ::-1].max(axis=(1, 3)) > _LOST_ENERGY
            tiles[part] *= needed[:, None, :, None]
            shapes[part, 0] = depths = needed.sum(axis=1)
            pays = start + np.flatnonzero(depths + k * PATCH < _PAYING_SHARE * k * depths)
            if len(pays):
                shapes[pays, 1], factors[pays], rebuilt = _factored(tiles[pays])
                tiles[pays] = np.where(shapes[pays, 1, None, None, None], rebuilt, tiles[pays])
        return cls(tiles, factors, shapes)


def _factored(tiles: Floats) -> tuple[Mask, Floats, Floats]:
    """Whether each is near enough to its best factors, those, and the tile that they give."""
    count, k, n_dims, _ = tiles.shape
    columns = tiles.transpose(0, 2, 1, 3).reshape(count, n_dims, -1)
    axes = np.linalg.eigh(columns.mT @ columns)[1][:, :, -PATCH:]
    bases, mixtures = columns @ axes, axes.reshape(count, k, PATCH, PATCH).mT
    rebuilt = bases[:, None] @ mixtures
    fits = np.sum((rebuilt - tiles) ** 2, axis=2).max(axis=(1, 2)) < _LOST_ENERGY
    return fits, np.concatenate([mixtures.reshape(count, -1, PATCH), bases], axis=1), rebuilt


class Tiles:
    """The fields L are the `stored` ones, times a `mixture` if there is one.

    Nothing changes them, so any thread may use them. Forms have PATCH points for each of the `patches`, or for all.
    """

    def __init__(self, stored: Stored, mixture: Floats | None = None) -> None:
        self.stored = stored
        self._mixture = mixture
        n_patches, self.k, n_stored, _ = stored.tiles.shape
        self.n_dims = n_stored if mixture is None else len(mixture)
        self._every_patch = np.arange(n_patches)

    def mixed(self, mixture: Floats) -> Self:
        """The same stored fields, with this mixture."""
        return type(self)(self.stored, mixture)

    def subset(self, places: Indices) -> Self:
        """Of the points at these places. The last is repeated to fill a patch."""
        columns = self._stored_at(np.pad(places, (0, -len(places) % PATCH), mode="edge"))
        tiles = aligned((len(columns) // PATCH, *columns.shape[1:], PATCH), np.float32)
        tiles[:] = columns.reshape(-1, PATCH, *columns.shape[1:]).transpose(0, 2, 3, 1)
        return type(self)(Stored.whole(tiles), self._mixture)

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
        return scale**2 * self.forms(vectors / scale, _ones(count * width), terms, patches)

    def kernel_form(self, kernel: Floats, patches: Indices | None = None) -> Floats:
        """L'KL, from the first rows and columns of a symmetric K."""
        if self._mixture is not None:
            kernel = self._mixture.T @ kernel[: self.n_dims, : self.n_dims] @ self._mixture
        size = self.stored.tiles.shape[2]
        scale = fold(kernel, triangle := np.empty((size, size), np.float32))
        return scale * self._scan(triangle, _ones(size), ((0, ITSELF, size),), patches)[0]

    def _stored_at(self, places: Indices) -> Floats:
        patches, members = np.divmod(places, PATCH)
        return self.stored.tiles[patches, :, :, members]

    def _scan(self, rows: Floats, weights: Floats, terms: Sequence[Term], patches: Indices | None) -> Floats:
        chosen = self._every_patch if patches is None else patches
        out = np.empty((len(terms), self.k, self.k, len(chosen) * PATCH))
        vectors, signs, table = (
            np.ascontiguousarray(rows, np.float32),
            np.asarray(weights, np.float32),
            _table(tuple(terms)),
        )

        def scan(start: int, stop: int) -> None:
            room = np.empty((self.k + 1, len(vectors), PATCH), np.float32)
            scan_patches(*self.stored, chosen, start, stop, vectors, signs, table, room, out)

        if patches is None:  # A slow method's, which leaves the other cores to the maps.
            scan(0, len(chosen))
        else:
            share_out(scan, len(chosen), len(chosen) * PATCH * self.k * vectors.size)
        return out


@lru_cache
def _ones(count: int) -> Floats:
    return np.ones(count, np.float32)


@lru_cache
def _table(terms: tuple[Term, ...]) -> Indices:
    return np.array(terms)
