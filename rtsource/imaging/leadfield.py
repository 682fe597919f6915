"""The whitened lead field, laid out for the scan."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.imaging.narrowing import Narrowing, Restriction
from rtsource.imaging.nulling import with_nulls, without_channels
from rtsource.imaging.patches import Geometry
from rtsource.imaging.tiles import PATCHES_AT_ONCE, Stored, Tiles
from rtsource.kernels import forms
from rtsource.kernels.kernel import aligned
from rtsource.kernels.loading import BACKGROUND_LOADING, loaded
from rtsource.kernels.products import product
from rtsource.kernels.scan import PATCH
from rtsource.preprocessing.channels import by_type
from rtsource.preprocessing.projection import Projection

# The most that any column may leave outside the kept subspace: less than a source loses by being off the grid.
_LOST_ENERGY = 1e-2
_SILENT = 1e-5  # A gain this far under the median is rounding noise, as at a sphere's centre.
_MOST = 0.95
_SPREAD_POINTS = 1000
_MOST_NARROWED = 0.25  # Of the channels. With more gone, what the kept subspace lacks would matter beside what is left.


@dataclass(frozen=True)
class ForwardModel:
    """What the engine needs to know of head and sensors.

    `gain` is (points, columns, channels) in SI units, with one column a point for fixed orientations
    and three for free ones. The strongest `n_orientations` combinations of them are scanned.
    `whitener` is (rank, channels) and includes every projection of the data.
    `names` and `kinds` are the channels' names and sensor types. `normals` are the fixed orientations, if known.
    `nulls` are sets of points whose fields no filter may pass. `minimum_norm` makes those operators.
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
    """Whitened columns, in the `tiles` of the geometry's patches. With all channels, each point's are orthonormal.

    `whitener` is rotated so that the lead field lies in its first `n_dims` rows. The data keeps every
    row, so the filters still use all of it to cancel noise.
    """

    _narrowing: Narrowing | None

    def __init__(self, model: ForwardModel, geometry: Geometry, exact: bool, usable: Mask | None = None) -> None:
        self.model = model
        self.geometry = geometry
        self.exact = exact
        self.usable = np.ones(len(model.names), dtype=bool) if usable is None else usable.copy()
        whitener, nulled = with_nulls(without_channels(model.whitener, ~self.usable), model.gain, model.nulls)
        k = min(model.n_orientations, model.gain.shape[1])
        columns, strengths = _orthonormal_columns(replace(model, whitener=whitener), k, geometry.members)
        self.strengths: Floats = strengths.reshape(k, -1)[:, geometry.place_of]
        """(k, points): the columns times these are fields of 1 A m."""
        silent = np.flatnonzero(self.strengths.min(axis=0) < _SILENT * np.median(self.strengths))
        self.silent: Indices = np.union1d(silent, nulled)
        rotation, n_dims = _leading_subspace(columns, 0.0 if exact else _LOST_ENERGY)
        self.whitener: Floats = np.asfortranarray(rotation.T @ whitener)
        self.left = Projection.of(self.whitener, by_type(model.kinds))

        stored = aligned((len(columns), k, n_dims, PATCH), np.float32)
        basis = rotation[:, :n_dims].astype(np.float32)
        for part in _parts(len(columns)):
            rotated = columns[part].reshape(-1, self.rank) @ basis
            stored[part] = rotated.reshape(-1, PATCH, k, n_dims).transpose(0, 2, 3, 1)
        self.tiles = Tiles(Stored.whole(stored) if exact else Stored.compressed(stored))
        self.centres = self.tiles.subset(geometry.place_of[geometry.centres])
        """Of each patch's most central point."""
        self.spread = self.spread_over(geometry.members.ravel())
        held = np.cumsum(self.at(geometry.centres) ** 2, axis=1)
        self.n_smooth = min(self.rank, 1 + int(np.searchsorted(np.quantile(held, 1 - _MOST, axis=(0, 2)), _MOST)))
        """How many of the first rows hold nearly all of nearly every dipole's field."""
        self._whole: LeadField | None = None
        self._narrowing = Narrowing(self.whitener[:, :0], n_dims) if self.usable.all() else None

    @property
    def whole(self) -> "LeadField":
        """The one with all channels."""
        return self._whole or self

    @property
    def rank(self) -> int:
        return len(self.whitener)

    @property
    def k(self) -> int:
        return self.tiles.k

    @property
    def n_dims(self) -> int:
        return self.tiles.n_dims

    @cached_property
    def unusable(self) -> list[int]:
        return np.flatnonzero(~self.usable).tolist()

    def with_only(self, usable: Mask) -> "LeadField":
        """The same model, with the other channels out of data and lead field alike. For a few, that is quick."""
        whole = self.whole
        if np.array_equal(usable, self.usable):
            return self
        if usable.all():
            return whole
        if np.mean(~usable) <= _MOST_NARROWED or whole.n_dims == whole.rank:
            return _Narrowed(whole, usable)
        lead = LeadField(self.model, self.geometry, self.exact, usable)
        lead._whole = whole
        return lead

    def with_model(self, model: ForwardModel) -> "LeadField":
        return LeadField(model, self.geometry, self.exact).with_only(self.usable)

    def is_within(self, other: "LeadField") -> bool:
        """Whether it is the other's model, with no channel that the other lacks."""
        return self.whole is other.whole and not (self.usable & ~other.usable).any()

    def restriction_from(self, wider: "LeadField") -> Restriction | None:
        """None if what that one has whitened must be whitened anew."""
        own, other = self._narrowing, wider._narrowing
        return (lambda columns: own(other.undone(columns))) if own and other and self.is_within(wider) else None

    def whiten(self, samples: Floats) -> Floats:
        """A few (channels, samples), in float32 for half of the time. A room's field would drown them in that."""
        return product(self._single_whitener, self.left(samples)).astype(float)

    @cached_property
    def _single_whitener(self) -> Floats:
        return self.whitener.astype(np.float32)

    def at(self, points: Indices) -> Floats:
        """These points' (k, n_dims, points) columns."""
        return self.tiles.columns(self.geometry.place_of[points])

    def spread_over(self, points: Indices) -> Tiles:
        """Of at most a thousand of these."""
        return self.tiles.subset(self.geometry.place_of[points[:: -(-len(points) // _SPREAD_POINTS)]])

    @cached_property
    def columns(self) -> Floats:
        """A (k, n_dims, points) copy, in the order of the source space."""
        columns = np.empty((self.k, self.n_dims, len(self.geometry.positions)), dtype=np.float32)
        for part in _parts(len(self.geometry.members)):
            points = self.geometry.members[part].ravel()
            columns[:, :, points] = self.at(points)
        return columns

    @cached_property
    def overlaps(self) -> Floats:
        """L'L at every point."""
        overlaps = forms.identity(self.k, len(self.geometry.positions))
        if self._narrowing is None or not (lost := self._narrowing.lost).size:
            return overlaps
        return overlaps - self.whole.tiles.powers(lost[:, None])[0][:, :, self.geometry.place_of]

    def orthonormal(self, points: Indices) -> Floats:
        """Their columns, made so whichever channels are out."""
        columns = self.at(points)
        if self.whole is self:
            return columns
        norms = forms.gram(columns, columns) + _SILENT * np.eye(self.k)[:, :, None]
        return np.einsum("ijp,jdp->idp", forms.inverse_root(norms).astype(np.float32), columns)

    @cached_property
    def any_source(self) -> Floats:
        """The (rank, rank) covariance, of trace 1, of equally visible sources all over the brain."""
        fields = np.hstack(list(self.orthonormal(self.geometry.centres))).astype(float)
        return np.pad(fields @ fields.T / np.sum(fields**2), (0, self.rank - self.n_dims)).T

    @cached_property
    def against_any_source(self) -> Floats:
        """The first (n_dims, n_dims) of its loaded inverse."""
        return np.linalg.inv(loaded(self.any_source, BACKGROUND_LOADING)[: self.n_dims, : self.n_dims])


class _Narrowed(LeadField):
    """It shares the whole one's tiles."""

    def __init__(self, whole: LeadField, usable: Mask) -> None:
        self.model, self.geometry, self.exact = whole.model, whole.geometry, whole.exact
        self.strengths, self.silent = whole.strengths, whole.silent
        self.usable, self._whole = usable.copy(), whole
        self._narrowing = narrowing = Narrowing(whole.whitener[:, ~usable], whole.n_dims)
        self.whitener = np.asfortranarray(narrowing(whole.whitener))
        self.whitener[:, ~usable] = 0
        self.left = whole.left.without(~usable)
        mixture = narrowing(np.eye(whole.rank, whole.n_dims))[: narrowing.n_dims]
        self.tiles, self.centres, self.spread = (
            tiles.mixed(mixture) for tiles in (whole.tiles, whole.centres, whole.spread)
        )
        self.n_smooth = min(whole.n_smooth, narrowing.n_dims)


def _parts(n_patches: int) -> list[slice]:
    return [slice(start, start + PATCHES_AT_ONCE) for start in range(0, n_patches, PATCHES_AT_ONCE)]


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
