"""The whitened lead field, laid out for the scan."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.imaging.nulling import with_nulls, without_channels
from rtsource.imaging.patches import PATCH, Geometry

# The most that any column may leave outside the kept subspace: less than a source loses by being off the grid.
_LOST_ENERGY = 1e-2
_SILENT = 1e-5  # A gain this far under the median is rounding noise, as at a sphere's centre.
_MOST = 0.95
_PATCHES_AT_ONCE = 64


@dataclass(frozen=True)
class ForwardModel:
    """What the engine needs to know of head and sensors.

    `gain` is (points, columns, channels) in SI units, with one column a point for fixed orientations
    and three for free ones. The strongest `n_orientations` combinations of them are scanned.
    `whitener` is (rank, channels) and includes every projection of the data.
    `names` and `kinds` are the channels' names and sensor types. `normals` are the fixed orientations, if known.
    `nulls` are sets of points whose fields no filter may pass. `minimum_norm` makes MNE's operators.
    `eye_distances` are the sensors' from the nearer eye, if their places are known.
    """

    gain: Floats
    n_orientations: int
    whitener: Floats
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    minimum_norm: Callable[[Floats, Floats, str, float], Floats]
    normals: Floats | None = None
    nulls: tuple[Indices, ...] = ()
    eye_distances: Floats | None = None
    operators: dict[Any, Any] = field(default_factory=dict, init=False)
    """The minimum norms made from it lately. They outlast a channel's short absence."""


class LeadField:
    """Orthonormal whitened columns, in patches that trade places so that the scanned ones come first.

    `whitener` is rotated so that the lead field lies in its first `n_dims` rows. The data keeps every
    row, so the filters still use all of it to cancel noise.
    """

    def __init__(self, model: ForwardModel, geometry: Geometry, exact: bool, usable: Mask | None = None) -> None:
        self.model = model
        self.geometry = geometry
        self.exact = exact
        self.usable = np.ones(len(model.names), dtype=bool) if usable is None else usable.copy()
        whitener, nulled = with_nulls(without_channels(model.whitener, ~self.usable), model.gain, model.nulls)
        model = replace(model, whitener=whitener)
        self.k = min(model.n_orientations, model.gain.shape[1])
        columns, self.strengths = _orthonormal_columns(model, self.k, geometry.members)
        silent = geometry.members[self.strengths.min(axis=0) < _SILENT * np.median(self.strengths)]
        self.silent: Indices = np.union1d(silent, nulled)
        rotation, self.n_dims = _leading_subspace(columns, 0.0 if exact else _LOST_ENERGY)
        self.whitener: Floats = rotation.T @ model.whitener
        self.rank = len(self.whitener)

        n_patches = len(columns)
        self._tiles = np.empty((n_patches, self.k, self.n_dims, PATCH), dtype=np.float32)
        basis = rotation[:, : self.n_dims].astype(np.float32)
        for part in _parts(n_patches):
            rotated = columns[part].reshape(-1, self.rank) @ basis
            self._tiles[part] = rotated.reshape(-1, PATCH, self.k, self.n_dims).transpose(0, 2, 3, 1)
        self._patch_in_slot = np.arange(n_patches)
        self._slot_of_patch = np.arange(n_patches)
        self._n_active = n_patches
        self._moving = threading.Lock()  # `columns` and `at` may be read from other threads.

    def with_only(self, usable: Mask) -> "LeadField":
        """The same model, with the other channels out of data and lead field alike."""
        return LeadField(self.model, self.geometry, self.exact, usable)

    def with_model(self, model: ForwardModel) -> "LeadField":
        return LeadField(model, self.geometry, self.exact, self.usable)

    @property
    def active(self) -> Indices:
        """The scanned patches, in the order of `products`."""
        return self._patch_in_slot[: self._n_active]

    def is_active(self, patches: Indices) -> Mask:
        return self._slot_of_patch[patches] < self._n_active

    def activate(self, wanted: Mask) -> None:
        """Scan just the `wanted` patches from now on."""
        self._n_active = count = int(wanted.sum())
        stays = wanted[self._patch_in_slot]
        leaving, entering = np.flatnonzero(~stays[:count]), count + np.flatnonzero(stays[count:])
        if len(leaving):
            to, source = np.concatenate([leaving, entering]), np.concatenate([entering, leaving])
            with self._moving:
                self._tiles[to] = self._tiles[source]
                self._patch_in_slot[to] = self._patch_in_slot[source]
                self._slot_of_patch[self._patch_in_slot[to]] = to

    def tiles(self, patches: Indices) -> Floats:
        """A (patches, k, n_dims, PATCH) copy."""
        return self._tiles[self._slot_of_patch[patches]]

    @cached_property
    def columns(self) -> Floats:
        """A (k, n_dims, points) copy, in the order of the source space."""
        columns = np.empty((self.k, self.n_dims, len(self.geometry.positions)), dtype=np.float32)
        for part in _parts(len(self._tiles)):
            patches = np.arange(len(self._tiles))[part]
            with self._moving:
                tiles = self.tiles(patches)
            columns[:, :, self.geometry.members[patches]] = tiles.transpose(1, 2, 0, 3)
        return columns

    @cached_property
    def n_smooth(self) -> int:
        """How many of the first rows hold nearly all of nearly every dipole's field."""
        held = np.cumsum(self.at(self.geometry.centres)[0] ** 2, axis=1)
        return min(self.rank, 1 + int(np.searchsorted(np.quantile(held, 1 - _MOST, axis=(0, 2)), _MOST)))

    @cached_property
    def any_source(self) -> Floats:
        """The (rank, rank) covariance, of trace 1, of equally visible sources all over the brain."""
        fields = np.hstack(list(self.at(self.geometry.centres)[0])).astype(float)
        return np.pad(fields @ fields.T / np.sum(fields**2), (0, self.rank - self.n_dims))

    @cached_property
    def point_strengths(self) -> Floats:
        """(k, points), in the order of the source space."""
        return self.strengths.reshape(self.k, -1)[:, self.geometry.place_of]

    def at(self, points: Indices) -> tuple[Floats, Floats]:
        """These points' (k, n_dims, points) columns and (k, points) strengths."""
        patches, members = np.divmod(self.geometry.place_of[points], PATCH)
        with self._moving:
            columns = self._tiles[self._slot_of_patch[patches], :, :, members]
        return np.ascontiguousarray(columns.transpose(1, 2, 0)), self.strengths[:, patches, members]

    def products(self, vectors: Floats) -> Floats:
        """L' v for (rank, columns) whitened vectors at every scanned point: (k, columns, points)."""
        return tile_products(self._tiles[: self._n_active], vectors[: self.n_dims])


def tile_products(tiles: Floats, vectors: Floats) -> Floats:
    """Many small products, written straight into place: BLAS would repack one large matrix every time."""
    n_patches, k, _, _ = tiles.shape
    n_columns = vectors.shape[1]
    out = np.empty((k, n_columns, n_patches, PATCH), dtype=np.float32)
    np.matmul(np.ascontiguousarray(vectors.T, dtype=np.float32), tiles, out=out.transpose(2, 0, 1, 3))
    return out.reshape(k, n_columns, n_patches * PATCH)


def _parts(n_patches: int) -> list[slice]:
    """Slices that bound the memory of the set-up."""
    return [slice(start, start + _PATCHES_AT_ONCE) for start in range(0, n_patches, _PATCHES_AT_ONCE)]


def _orthonormal_columns(model: ForwardModel, k: int, members: Indices) -> tuple[Floats, Floats]:
    """Each point's top singular vectors (patches, PATCH, k, rank) and values (k, patches, PATCH)."""
    rank, n_channels = model.whitener.shape
    columns = np.empty((len(members), PATCH, k, rank), dtype=np.float32)
    strengths = np.empty((len(members), PATCH, k))
    for part in _parts(len(members)):
        gain = model.gain[members[part].ravel()]
        whitened = (gain.reshape(-1, n_channels) @ model.whitener.T).reshape(len(gain), -1, rank)
        energies, directions = np.linalg.eigh(whitened @ whitened.transpose(0, 2, 1))
        values = np.sqrt(np.maximum(energies[:, -k:], 1e-12 * energies.max() + 1e-300))
        unit = (directions[:, :, -k:] / values[:, None]).transpose(0, 2, 1) @ whitened
        columns[part] = unit.reshape(-1, PATCH, k, rank)
        strengths[part] = values.reshape(-1, PATCH, k)
    return columns, np.ascontiguousarray(strengths.transpose(2, 0, 1))


def _leading_subspace(columns: Floats, lost_energy: float) -> tuple[Floats, int]:
    """The lead field's principal axes, and how many hold all but `lost_energy` of every column."""
    rank = columns.shape[-1]
    flat = columns.reshape(-1, rank)
    axes = np.linalg.eigh((flat.T @ flat).astype(np.float64))[1][:, ::-1]
    if lost_energy == 0:
        return axes, rank
    weakest_first = np.ascontiguousarray(axes[:, ::-1], dtype=np.float32)
    worst_tail = np.zeros(rank, dtype=np.float32)
    for part in _parts(len(columns)):
        tails = np.cumsum((columns[part].reshape(-1, rank) @ weakest_first) ** 2, axis=1)
        worst_tail = np.maximum(worst_tail, tails.max(axis=0))
    return axes, rank - int(np.searchsorted(worst_tail, lost_energy))
