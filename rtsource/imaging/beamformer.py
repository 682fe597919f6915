"""The incremental minimum-variance beamformer.

A filter is never written out. With P the inverse of the loaded covariance C, R the short window's covariance
and N a fixed control covariance, of the noise or a baseline, every method needs at most three small forms a point:
L'PL, L'PNPL and L'PRPL. The first two follow C by low-rank steps, and all come out of one thin product with the lead
field.
"""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.inverse import LoadedInverse, Step, times
from rtsource.covariance.loading import Loading
from rtsource.covariance.scatter import Change, Scatter, signs
from rtsource.covariance.windows import LongWindow
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.scan import Scan
from rtsource.imaging.turns import Turn
from rtsource.kernels.products import product
from rtsource.kernels.scan import PATCH, step_form

_LOADING_DRIFT = 1.25  # A refresh starts when the held loading is off by this factor,
_LOADING_JUMP = 4.0  # and is done at once when it is off by this one.
_MAPS_BETWEEN_REFRESHES = 600  # Bounds the rounding error of the float32 steps.
_MAPS_PER_REFRESH = 10
_LOADING_FOR_SINGLE = 0.01  # From which it hides the rounding of samples that are whitened in float32.
_MOST_FALL = 30.0  # Of the scatter's energy. Beyond it, what float32 left of a loud past would matter.


class Solution(NamedTuple):
    """P's first (n_dims, rank) rows, and the covariance behind them of the `samples` in the filters' window."""

    leading: Floats
    passed: Floats
    samples: float


class Held(NamedTuple):
    """The loading and the fixed part, as they are held between refreshes."""

    loading: float
    fixed: Floats | None

    def scaled(self, factor: float) -> "Held":
        """For a scatter that is `factor` times as large."""
        return Held(self.loading * factor, None if self.fixed is None else self.fixed / factor)


class FilterForms:
    """The inverse at one loading, with the forms L'PL and L'PNPL for the patches that it knows."""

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
        self._forms = np.zeros((1 if control is None else 2, n_patches, lead.k, lead.k, PATCH))
        self._known = np.zeros(n_patches, dtype=bool)

    @property
    def loading(self) -> float:
        return self.inverse.loading * self.scale

    @property
    def held(self) -> Held:
        return Held(self.inverse.loading, self.inverse.fixed).scaled(self.scale)

    def cover(self, wanted: Mask, most: int | None = None) -> None:
        """Compute the forms of `wanted` patches that it lacks from the inverse itself. The others will go stale."""
        self._known &= wanted
        if not len(missing := (wanted ^ self._known).nonzero()[0][:most]):
            return
        lead, leading = self._lead, self.inverse.matrix[:, : self._lead.n_dims]
        kernels = [leading] if self._control is None else [leading, leading.T @ times(self._control, leading)]
        for form, kernel in zip(self._forms, kernels, strict=True):
            rebuilt = lead.tiles.kernel_form(kernel, missing)
            form[missing] = rebuilt.reshape(lead.k, lead.k, -1, PATCH).transpose(2, 0, 1, 3)
        self._known[missing] = True

    def follow(self, change: Change) -> Step | None:
        scaled = Change(change.samples * self.scale**-0.5, change.signs, change.decay)
        return self.inverse.follow(scaled, self._control, self._lead.n_dims)

    def absorb(self, patches: Indices, moves: Floats | None, decay: float, units: tuple[float, float]) -> Floats:
        """Take a step's (1 or 2, k, k, points) `moves` off these patches' forms, and return those in `units`."""
        if moves is None:
            moves = np.zeros((len(self._forms), self._lead.k, self._lead.k, len(patches) * PATCH))
        for index, held in enumerate(self._forms):
            step_form(held, patches, decay ** (index + 1), units[index], moves[index])
        return moves


class Beamformer:
    """Filters that follow a long window at every map.

    The loading is held between refreshes, since changing it is no low-rank step. A refresh grows a second
    set of filters over several maps and then swaps it in, so that no single map pays for it.
    """

    def __init__(self, lead: LeadField, incremental: bool, control: Floats | None) -> None:
        """`control` is the whitened N, for methods that have one. A 0-d one multiplies the identity."""
        self._control_scale = 1.0 if control is None or not control.ndim else float(np.trace(control)) / lead.rank
        self._control = None if control is None else np.asarray(control / self._control_scale)
        self._lead = lead
        self._incremental = incremental
        self._scatter: Scatter | None = None  # Whitened.
        self._count = self._energy = self._highest = 0.0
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
        assert self._scatter
        filters, count = self._filters[0], self._count
        leading = filters.inverse.matrix[:, : self._lead.n_dims].T * (count / filters.scale)
        return Solution(leading, leading @ self._scatter.matrix @ leading.T / count, count)

    def scan(
        self, window: LongWindow, loading: Loading, wanted: Mask, factor: Floats, steady: Floats | None, turn: Turn
    ) -> Scan:
        """Renew the filters from `window`, and measure R = F F' - G G' at the `wanted` patches.

        F is the whitened `factor`, and G is `steady`.
        """
        lead, patches, self._count = self._lead, wanted.nonzero()[0], window.count
        scatter, change = self._follow(window, loading)
        mean_eigenvalue = self._energy / lead.rank
        steps = self._renew(scatter, change, loading, mean_eigenvalue, wanted, turn)
        filters = self._filters[0]
        self.regularization = filters.loading / mean_eigenvalue
        self.noise_share = filters.inverse.noise_share(self.regularization)

        unit, variance = mean_eigenvalue / filters.scale, mean_eigenvalue / window.count
        measured = factor if steady is None else np.concatenate([factor.T, steady.T]).T
        rows = [product(filters.inverse.matrix, measured, lead.n_dims).T * (unit * variance**-0.5)]
        weights = [signs(factor.shape[1], measured.shape[1] - factor.shape[1])]
        terms, start = [(0, 0, measured.shape[1])], measured.shape[1]
        for step in steps.values():
            width = len(step.signs)
            rows, weights, terms = [*rows, step.vectors.T], [*weights, step.signs], [*terms, (start, start, width)]
            if self._control is not None:
                rows, weights = [*rows, 2 * step.partners.T], [*weights, step.signs]
                terms.append((start, start + width, width))
            start += width + step.partners.shape[1]
        scanned = lead.tiles.forms(np.concatenate(rows).T, np.concatenate(weights, dtype=np.float32), terms, patches)

        units, n_forms = (unit, unit**2 * self._control_scale / variance), 1 if self._control is None else 2
        moves = scanned[1:].reshape(len(steps), n_forms, *scanned.shape[1:])
        moved = {
            owner: owner.absorb(patches, own, step.decay, units)
            for (owner, step), own in zip(steps.items(), moves, strict=True)
        }
        response, *control = moved[filters] if filters in moved else filters.absorb(patches, None, 1.0, units)
        points = lead.geometry.members.take(patches, axis=0).ravel()
        return Scan(lead, points, response, scanned[0], control[0] if control else response[:0], 1 / variance)

    def _follow(self, window: LongWindow, loading: Loading) -> tuple[Scatter, Change | None]:
        """The window's whitened scatter, and the change by which it got there if that can be followed."""
        whitener = self._lead.whitener
        if (change := window.pop_change()) is not None and self._scatter:
            is_coarse = loading.regularization >= _LOADING_FOR_SINGLE
            whitened = self._lead.whiten(change.samples) if is_coarse else product(whitener, change.samples)
            change = Change(whitened, change.signs, change.decay)
            self._scatter.add(change)
            self._energy = float(self._scatter.diagonal.sum())
            self._highest = max(self._highest, self._energy)
            if self._energy > self._highest / _MOST_FALL:
                return self._scatter, change
        self._scatter = Scatter(whitener @ window.scatter @ whitener.T)
        self._energy = self._highest = float(self._scatter.diagonal.sum())
        return self._scatter, None

    def _renew(
        self, scatter: Scatter, change: Change | None, rule: Loading, scale: float, wanted: Mask, turn: Turn
    ) -> dict[FilterForms, Step]:
        """Bring each inverse up to date, by a step where that is possible and from scratch where not."""
        loading = rule.regularization * scale

        def afresh(held: Held | None = None) -> FilterForms:
            held = held or Held(loading, rule.fixed_part(scatter.matrix, self._count))
            return FilterForms(self._lead, scatter.matrix, held, scale, self._control, self._incremental)

        self._age += 1
        if self._age > _MAPS_PER_REFRESH:
            del self._filters[:-1]
        if change is None or _factor(self._filters[0].loading, loading) > _LOADING_JUMP:
            self._filters, self._age = [afresh()], 0
            self._filters[0].cover(wanted)
            return {}

        steps = {}
        for index, filters in enumerate(self._filters):
            most = int(wanted.sum()) // _MAPS_PER_REFRESH + 2 if index else None
            if self._incremental:
                filters.cover(wanted, most)
                if step := filters.follow(change):
                    steps[filters] = step
                    continue
            self._filters[index] = afresh(filters.held.scaled(change.decay))
            self._filters[index].cover(wanted, most)

        is_due = self._age > _MAPS_BETWEEN_REFRESHES or _factor(self._filters[0].loading, loading) > _LOADING_DRIFT
        if len(self._filters) == 1 and is_due and turn.take():
            self._filters.append(afresh())
            self._age = 0
        return steps


def _factor(one: float, other: float) -> float:
    return max(one / other, other / one)
