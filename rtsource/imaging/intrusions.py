"""Finds what is new in a band's short window, and tells whether it has spoiled a value.

Whitened by the band's usual covariance, an artifact stands out as a few components, even one that lies wholly inside
the band. So does a source that has just started, but its field is one that the brain can make.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.loading import Loading
from rtsource.covariance.scatter import Change, Scatter, signs
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.screen.screens import eigen_temporal
from rtsource.imaging.tiles import Tiles
from rtsource.imaging.turns import Turn
from rtsource.kernels import forms
from rtsource.kernels.dense import inverse_root
from rtsource.kernels.products import has_energy_over, product
from rtsource.preprocessing.artifacts import Severity

# `benchmarks.people artifacts` weighs these: flags on recordings as they are, against artifacts that are missed.
_NOVEL, _GROSS = 1.4, 5.0  # Times the usual energy of a window's strongest component.
# Shares of an output. An artifact that doubles a power has half, of which the new components hold only most.
_SPOILS_A_PEAK, _SPOILS_A_REGION = 0.5, 0.3
LEAST_SMOOTH = 0.8  # Of a brain signal's energy, in the lead field's smooth axes.
_ONE_DIPOLE, _AS_GOOD = 0.7, 0.75  # The fit of a component that has one place, and the share of it that rivals that.

_MOST_COMPONENTS = 4
_USUAL_SECONDS, _FEWEST_WINDOWS, _MOST_WINDOWS = 30.0, 2, 60
_LASTING_WINDOWS = 4  # What is new for this long becomes usual.
_LOADING = Loading(0.02)


class Usual:
    """The usual in-band covariance C, from the float32 (components, rank) `rows` of whitened windows' factors.

    `scatter` is theirs. With few of them, it works among the rows instead, by the Woodbury identity.
    """

    def __init__(self, rows: Sequence[Floats], scatter: Scatter, lead: LeadField) -> None:
        n_rows = sum(map(len, rows))
        self.lead = lead
        self._few = np.concatenate(rows) * len(rows) ** -0.5 if 2 * n_rows < lead.rank else None
        gram = scatter.matrix.astype(np.float32) / len(rows) if self._few is None else (self._few @ self._few.T).T
        self._loading = _LOADING.raised(lead.rank, n_rows).regularization * float(gram.trace()) / lead.rank
        np.fill_diagonal(gram, gram.diagonal() + self._loading)
        self._root = inverse_root(gram)  # In float32, which the loading allows.

    def whitened(self, window: Floats) -> Floats:
        """Columns whose inner products are those of the (rank, components) under the inverse of C."""
        if self._few is None:
            return product(self._root, window).astype(float)
        window = window.astype(np.float32)
        mixtures = self._root.T @ (self._root @ (self._few @ window))
        return np.concatenate([(window - self._few.T @ mixtures) * self._loading**-0.5, mixtures], dtype=float)

    def fits(self, fields: Floats, points: Indices | None = None) -> Floats:
        """For whitened (rank, fields), the most of each that a dipole explains: at these points, or anywhere."""
        tiles, norms = self._anywhere if points is None else self._with_norms(self.lead.spread_over(points))
        passed = self._inverse @ fields
        seen = np.einsum("ijp,fijp->fp", norms, tiles.powers(passed[:, :, None]))
        return seen.max(axis=1) / np.einsum("df,df->f", fields, passed)

    @cached_property
    def _inverse(self) -> Floats:
        if self._few is None:
            return (self._root.T @ self._root).astype(float)
        root = self.whitened(np.eye(self.lead.rank))
        return root.T @ root

    @cached_property
    def _anywhere(self) -> tuple[Tiles, Floats]:
        return self._with_norms(self.lead.spread)

    def _with_norms(self, tiles: Tiles) -> tuple[Tiles, Floats]:
        floor = 1e-9 * np.trace(self._inverse) * np.eye(tiles.k)[:, :, None]
        return tiles, forms.inverse(tiles.kernel_form(self._inverse) + floor)


@dataclass(frozen=True, eq=False)
class Novelty:
    """A window's new components: their `courses` (the factor's columns, components), and whitened `fields`."""

    courses: Floats
    fields: Floats
    alien: Mask
    usual: Usual

    def shares(self, outputs: Floats) -> Floats:
        """Each one's, of the power of (filters, components)."""
        return np.sum((outputs @ self.courses) ** 2, axis=0) / (np.sum(outputs**2) + 1e-300)

    def from_elsewhere(self, points: Indices) -> Mask:
        """Those that come from one place, which is none of these points."""
        return (self._best_fits > _ONE_DIPOLE) & (self.usual.fits(self.fields, points) < _AS_GOOD * self._best_fits)

    @cached_property
    def _best_fits(self) -> Floats:
        return self.usual.fits(self.fields)


@dataclass(frozen=True)
class Verdict:
    """A `gross` artifact spoils every value. A lesser one spoils those whose filters pass it."""

    gross: bool = False
    novelty: Novelty | None = None

    @property
    def is_suspect(self) -> bool:
        return self.gross or (self.novelty is not None and bool(self.novelty.alien.any()))

    def spoils_peak(self, outputs: Floats) -> bool:
        """Whether it has made the power of these (filters, components)."""
        if self.gross or (novelty := self.novelty) is None:
            return self.gross
        return bool(novelty.shares(outputs) @ novelty.alien > _SPOILS_A_PEAK)

    def spoils_region(self, outputs: Floats, points: Indices) -> bool:
        """A new source elsewhere counts too, for as long as the region's filters have not learned to null it."""
        if self.gross or (novelty := self.novelty) is None:
            return self.gross
        if (shares := novelty.shares(outputs)).sum() <= _SPOILS_A_REGION:
            return False
        return bool(shares @ (novelty.alien | novelty.from_elsewhere(points)) > _SPOILS_A_REGION)


_NOTHING_NEW = Verdict()


class IntrusionWatch:
    """One band's. It learns what is usual from windows that follow on each other, two windows late."""

    def __init__(self, lead: LeadField, window_seconds: float) -> None:
        self.lead = lead
        self._window_seconds = window_seconds
        count = int(np.clip(_USUAL_SECONDS / window_seconds, 2 * _LASTING_WINDOWS, _MOST_WINDOWS))
        self._factors: deque[Floats] = deque(maxlen=count)  # Float32 and transposed, over the channels,
        self._rows: deque[Floats] = deque(maxlen=count)  # and whitened.
        self._scatter = Scatter(np.zeros((lead.rank, lead.rank)))
        self._strongest: deque[float] = deque(maxlen=count // 2)
        self._waiting: Floats | None = None
        self._usual: Usual | None = None
        self._learned_at = -np.inf
        self._novel_windows = 0

    def move_to(self, lead: LeadField) -> None:
        """One that has no further channels."""
        self.lead = lead
        self._rows = deque((self._whitened_rows(factor) for factor in self._factors), self._rows.maxlen)
        self._sum_afresh()
        self._usual = self._usual and Usual(self._rows, self._scatter, lead)

    def catch_up(self, factors: list[Floats], time: float) -> None:
        """Learn from clean windows that follow on each other until `time`, oldest first."""
        for age, factor in enumerate(factors, start=1 - len(factors)):
            self.judge(
                factor, self.lead.whiten(factor), time + age * self._window_seconds, Severity.NONE, turn := Turn()
            )
            turn.finish()

    def judge(self, factor: Floats, whitened: Floats, time: float, severity: Severity, turn: Turn) -> Verdict:
        """`factor` is the short window's over the channels, and `severity` what shows outside the band."""
        learns = time - self._learned_at >= self._window_seconds - 1e-9
        if severity == Severity.GROSS:
            return Verdict(gross=True)
        verdict, tamed = _NOTHING_NEW, factor
        if usual := self._usual:
            window = usual.whitened(whitened)
            rows = np.ascontiguousarray(window.T if len(window) > window.shape[1] else window)
            if learns or not self._strongest:
                self._strongest.append(max(float(np.linalg.eigvalsh(rows @ rows.T)[-1]), 1e-300))
            typical = sorted(self._strongest)[(len(self._strongest) - 1) // 2]
            if has_energy_over(rows, _NOVEL * typical, np.empty((len(rows), len(rows)))):
                eigen = eigen_temporal(window)
                heights = eigen.energies[:_MOST_COMPONENTS] / typical
                count = max(1, int(np.sum(heights > _NOVEL)))
                courses = window.T @ (eigen.samples[:, :count] / np.sqrt(eigen.energies[:count]))
                rough = _is_rough(fields := whitened @ courses, self.lead)
                novelty = Novelty(courses, fields, rough | (severity == Severity.MILD), usual)
                verdict = Verdict(bool(np.any(rough & (heights[:count] > _GROSS))), novelty)
                if learns:
                    tamed = factor - (factor @ courses * (1 - np.sqrt(_NOVEL / heights[:count]))) @ courses.T
        if learns:
            self._novel_windows = self._novel_windows + 1 if verdict.novelty else 0
            self._learned_at = time
            turn.left_over.append(partial(self._learn, factor if self._novel_windows > _LASTING_WINDOWS else tamed))
        return verdict

    def _learn(self, factor: Floats) -> None:
        if self._waiting is not None:
            self._factors.append(self._waiting)
            self._admit(self._whitened_rows(self._waiting))
        self._waiting = np.ascontiguousarray(_thin(factor).T, np.float32)
        if len(self._rows) >= _FEWEST_WINDOWS:
            self._usual = Usual(self._rows, self._scatter, self.lead)

    def _admit(self, rows: Floats) -> None:
        leaving = self._rows[0] if len(self._rows) == self._rows.maxlen else rows[:0]
        self._rows.append(rows)
        self._scatter.add(Change(np.concatenate([rows, leaving], dtype=float).T, signs(len(rows), len(leaving))))
        if self._scatter.has_cancelled:
            self._sum_afresh()

    def _sum_afresh(self) -> None:
        joined = np.concatenate([np.empty((0, self.lead.rank)), *self._rows])
        self._scatter = Scatter(joined.T @ joined)

    def _whitened_rows(self, rows: Floats) -> Floats:
        return self.lead.whiten(rows.T).T.astype(np.float32)


def _is_rough(fields: Floats, lead: LeadField) -> Mask:
    """Whether each varies from sensor to sensor more than a sum of dipoles' fields can."""
    return np.sum(fields[: lead.n_smooth] ** 2, axis=0) < LEAST_SMOOTH * np.sum(fields**2, axis=0)


def _thin(factor: Floats) -> Floats:
    """The same covariance from no more columns than rows."""
    return factor if factor.shape[1] <= len(factor) else linalg.qr(factor.T, mode="economic")[1].T
