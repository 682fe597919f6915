"""The incremental minimum-variance beamformer.

A filter is never written out. With P the inverse of the loaded covariance C, R the short window's covariance
and N a fixed control covariance, of the noise or a baseline, every method needs at most three small forms a point:
L'PL, L'PNPL and L'PRPL. The first two follow C by low-rank steps, and all come out of one thin product with the lead
field.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.inverse import LoadedInverse, Step
from rtsource.covariance.loading import Loading
from rtsource.covariance.windows import Change, LongWindow
from rtsource.imaging.leadfield import LeadField, tile_products
from rtsource.imaging.patches import PATCH
from rtsource.kernels import forms

_LOADING_DRIFT = 1.25  # A refresh starts when the held loading is off by this factor,
_LOADING_JUMP = 4.0  # and is done at once when it is off by this one.
_MAPS_BETWEEN_REFRESHES = 600  # Bounds the rounding error of the float32 steps.
_MAPS_PER_REFRESH = 10
_REBUILD_PATCHES = 64  # At a time, so that the products stay in cache.


@dataclass(frozen=True)
class Scan:
    """The forms at the scanned points, in units where the long window's mean eigenvalue is 1.

    L has orthonormal columns. `strengths` (k, points) turns them back into fields of 1 A m.
    """

    points: Indices
    response: Floats
    """L'PL: for the filter w = P L q, both its gain w'Lq and its long-window output w'Cw."""
    power: Floats
    """L'PRPL: w'Rw."""
    control: Floats
    """L'PNPL: w'Nw. Empty where the method has no N."""
    strengths: Floats
    sensor_noise: float
    """The variance of the whitened sensor noise."""


@dataclass(frozen=True)
class Solution:
    """The whitened covariance of the `count` samples in the filters' window, and P for it."""

    covariance: Floats
    inverse: Floats
    count: float

    @cached_property
    def root(self) -> Floats:
        """A factor of the covariance, even if that is singular."""
        return np.linalg.cholesky(self.covariance + 1e-9 * np.trace(self.covariance) * np.eye(len(self.covariance)))


class Held(NamedTuple):
    """The loading and the fixed part, as they are held between refreshes."""

    loading: float
    fixed: Floats | None

    def scaled(self, factor: float) -> "Held":
        """For a scatter that is `factor` times as large."""
        return Held(self.loading * factor, None if self.fixed is None else self.fixed / factor)


class FilterForms:
    """The inverse at one loading, with the forms L'PL and L'PNPL for the patches that are `known`."""

    def __init__(
        self, lead: LeadField, scatter: Floats, held: Held, scale: float, control: Floats | None, followed: bool
    ) -> None:
        """`scatter` and `held` are divided by `scale`, to keep float32 far from its limits."""
        self._lead = lead
        self._control = control
        self.scale = scale
        loading, fixed = held.scaled(1 / scale)
        self.inverse = LoadedInverse(scatter / scale, loading, followed, fixed)
        n_patches = len(lead.geometry.members)
        self._forms = np.zeros((1 if control is None else 2, lead.k, lead.k, n_patches, PATCH))
        self.known = np.zeros(n_patches, dtype=bool)

    @property
    def loading(self) -> float:
        return self.inverse.loading * self.scale

    @property
    def held(self) -> Held:
        return Held(self.inverse.loading, self.inverse.fixed).scaled(self.scale)

    def follow(self, change: Change) -> Step | None:
        scaled = Change(change.samples / np.sqrt(self.scale), change.signs, change.decay)
        return self.inverse.follow(scaled, self._control)

    def absorb(self, step: Step, products: Floats) -> None:
        """Move the scanned patches' forms by `step`, given L'[V U]. The other patches go stale."""
        active = self._lead.active
        vectors, partners = products[:, : len(step.signs)], products[:, len(step.signs) :]
        signed = vectors * step.signs.astype(np.float32)[:, None]
        moved = self.active_forms()
        moved[0] -= forms.gram(signed, vectors)
        if self._control is not None:
            cross = forms.gram(signed, partners)
            moved[1] -= cross + cross.transpose(1, 0, 2)
        if step.decay != 1:
            moved[0] /= step.decay
            moved[1:] /= step.decay**2
        self._forms[:, :, :, active] = moved.reshape(*moved.shape[:3], -1, PATCH)
        was_known = self.known[active]
        self.known[:] = False
        self.known[active] = was_known

    def rebuild(self, most: int | None = None) -> None:
        """Compute the forms of scanned patches that are not known, from the inverse itself."""
        lead = self._lead
        missing = lead.active[~self.known[lead.active]][:most]
        if not len(missing):
            return
        leading = self.inverse.matrix[:, : lead.n_dims]
        kernels = [leading[: lead.n_dims]]
        if self._control is not None:
            kernels.append(leading.T @ self._control @ leading)
        kernels = [np.asfortranarray(kernel, dtype=np.float32) for kernel in kernels]
        for start in range(0, len(missing), _REBUILD_PATCHES):
            patches = missing[start : start + _REBUILD_PATCHES]
            tiles = lead.tiles(patches)
            columns = tiles.transpose(1, 2, 0, 3).reshape(lead.k, lead.n_dims, -1)
            for form, kernel in zip(self._forms, kernels, strict=True):
                rebuilt = forms.gram(columns, tile_products(tiles, kernel))
                form[:, :, patches] = rebuilt.reshape(lead.k, lead.k, -1, PATCH)
        self.known[missing] = True

    def active_forms(self) -> Floats:
        """A (1 or 2, k, k, points) copy."""
        return np.take(self._forms, self._lead.active, axis=3).reshape(*self._forms.shape[:3], -1)


class Beamformer:
    """Filters that follow a long window at every map.

    The loading is held between refreshes, since changing it is no low-rank step. A refresh grows a second
    set of filters over several maps and then swaps it in, so that no single map pays for it.
    """

    def __init__(self, lead: LeadField, incremental: bool, control: Floats | None) -> None:
        """`control` is the whitened N, for methods that have one."""
        self._control_scale = 1.0 if control is None else float(np.trace(control)) / lead.rank
        self._control = None if control is None else control / self._control_scale
        self._lead = lead
        self._incremental = incremental
        self._scatter: Floats | None = None  # Whitened.
        self._count = 0.0
        self._filters: list[FilterForms] = []  # Those in use, then their successor while it grows.
        self._age = 0  # Maps since the newest filters were started.
        self.regularization = self.noise_share = 0.0

    @property
    def inverse(self) -> Floats | None:
        """P at the last map, up to a factor."""
        return self._filters[0].inverse.matrix if self._filters else None

    @property
    def solution(self) -> Solution:
        """At the last map."""
        assert self._scatter is not None
        filters, count = self._filters[0], self._count
        return Solution(self._scatter / count, filters.inverse.matrix * (count / filters.scale), count)

    def scan(self, window: LongWindow, loading: Loading, factor: Floats, steady: Floats | None = None) -> Scan:
        """Renew the filters from `window`, and measure R = F F' - G G' for the whitened `factor` F and `steady` G."""
        lead, change, self._count = self._lead, window.pop_change(), window.count
        if change is None or self._scatter is None:
            change, self._scatter = None, np.asfortranarray(lead.whitener @ window.scatter @ lead.whitener.T)
        else:
            change = Change(lead.whitener @ change.samples, change.signs, change.decay)
            self._scatter = change.applied_to(self._scatter)
        mean_eigenvalue = float(np.trace(self._scatter)) / lead.rank
        steps = self._renew(self._scatter, window.count, change, loading, mean_eigenvalue)
        filters = self._filters[0]
        self.regularization = filters.loading / mean_eigenvalue
        self.noise_share = filters.inverse.noise_share(self.regularization)

        unit = mean_eigenvalue / filters.scale
        variance = mean_eigenvalue / window.count
        measured = factor if steady is None else np.hstack([factor, steady])
        columns = [filters.inverse.matrix @ measured * (unit / np.sqrt(variance))]
        columns += [np.hstack([step.vectors, step.partners]) for step in steps.values()]
        edges = np.cumsum([block.shape[1] for block in columns[:-1]], dtype=int)
        outputs, *updates = np.split(lead.products(np.hstack(columns)), edges, axis=1)
        for (owner, step), products in zip(steps.items(), updates, strict=True):
            owner.absorb(step, products)
        filters.rebuild()
        for successor in self._filters[1:]:
            successor.rebuild(most=-(-len(lead.active) // _MAPS_PER_REFRESH) + 1)

        response, *control = filters.active_forms()
        outputs, steady_outputs = np.split(outputs, [factor.shape[1]], axis=1)
        power = forms.gram(outputs, outputs).astype(np.float64)
        if steady is not None:
            power -= forms.gram(steady_outputs, steady_outputs)
        return Scan(
            points=lead.geometry.members[lead.active].ravel(),
            response=response * unit,
            power=power,
            control=control[0] * (unit**2 * self._control_scale / variance) if control else response[:0],
            strengths=np.take(lead.strengths, lead.active, axis=1).reshape(lead.k, -1) / np.sqrt(variance),
            sensor_noise=1 / variance,
        )

    def _renew(
        self, scatter: Floats, count: float, change: Change | None, wanted: Loading, scale: float
    ) -> dict[FilterForms, Step]:
        """Bring each inverse up to date, by a step where that is possible and from scratch where not."""
        loading = wanted.regularization * scale

        def afresh(held: Held | None = None) -> FilterForms:
            held = held or Held(loading, wanted.fixed_part(scatter, count))
            return FilterForms(self._lead, scatter, held, scale, self._control, self._incremental)

        self._age += 1
        if self._age > _MAPS_PER_REFRESH:
            del self._filters[:-1]
        if change is None or _factor(self._filters[0].loading, loading) > _LOADING_JUMP:
            self._filters, self._age = [afresh()], 0
            return {}

        steps = {}
        for index, filters in enumerate(self._filters):
            if self._incremental and (step := filters.follow(change)):
                steps[filters] = step
            else:
                self._filters[index] = afresh(filters.held.scaled(change.decay))

        drifted = _factor(self._filters[0].loading, loading) > _LOADING_DRIFT
        if len(self._filters) == 1 and (drifted or self._age > _MAPS_BETWEEN_REFRESHES):
            self._filters.append(afresh())
            self._age = 0
        return steps


def _factor(one: float, other: float) -> float:
    return max(one / other, other / one)
