"""Finds what is new in a band's short window, and tells whether it has spoiled a value.

Whitened by the band's usual covariance, an artifact stands out as a few components, even one that lies wholly inside
the band. So does a source that has just started, but its field is one that the brain can make.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.loading import Loading
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.screen.screens import eigen_temporal
from rtsource.kernels import forms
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
_PROBES = 1000


class Usual:
    """The usual in-band covariance, for one lead field. `whitener` makes (channels, samples) white under it."""

    def __init__(self, factors: Sequence[Floats], lead: LeadField) -> None:
        # In float32, which the loading allows, since this is renewed beside a map.
        rows, joined = lead.whitener.astype(np.float32), np.hstack(factors, dtype=np.float32)
        whitened = rows @ joined
        covariance = _LOADING.raised(lead.rank, joined.shape[1]).loaded(whitened @ whitened.T / len(factors))
        self.lead = lead
        self._root: Floats = linalg.lapack.strtri(
            linalg.cholesky(covariance.astype(np.float32), lower=True), lower=True
        )[0]
        self.whitener: Floats = self._root @ rows

    def fits(self, fields: Floats, points: Indices | None = None) -> Floats:
        """For whitened (rank, fields), the most of each that a dipole explains: at these points, or anywhere."""
        columns, norms = self._anywhere if points is None else self._at(points)
        passed = self._inverse @ fields
        seen = [forms.sandwich(norms, forms.vector_form(columns, field[:, None])) for field in passed.T]
        return np.array([np.trace(form).max() for form in seen]) / np.einsum("df,df->f", fields, passed)

    @cached_property
    def _inverse(self) -> Floats:
        return (self._root.T @ self._root).astype(float)

    @cached_property
    def _anywhere(self) -> tuple[Floats, Floats]:
        return self._at(self.lead.geometry.members.ravel())

    def _at(self, points: Indices) -> tuple[Floats, Floats]:
        columns = self.lead.at(points[:: -(-len(points) // _PROBES)])[0]
        norms = forms.kernel_form(columns, self._inverse)
        return columns, forms.inverse_root(norms + 1e-9 * np.trace(self._inverse) * np.eye(len(norms))[:, :, None])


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


class IntrusionWatch:
    """One band's. It learns what is usual from windows that follow on each other, two windows late."""

    def __init__(self, window_seconds: float) -> None:
        self._window_seconds = window_seconds
        count = int(np.clip(_USUAL_SECONDS / window_seconds, 2 * _LASTING_WINDOWS, _MOST_WINDOWS))
        self._factors: deque[Floats] = deque(maxlen=count)  # Over the channels.
        self._strongest: deque[float] = deque(maxlen=count // 2)
        self._waiting: Floats | None = None
        self._usual: Usual | None = None
        self._learned_at = -np.inf
        self._novel_windows = 0

    def catch_up(self, windows: Floats, time: float, lead: LeadField) -> None:
        """Learn from clean (channels, windows, components) that follow on each other until `time`, newest first."""
        for age in reversed(range(windows.shape[1])):
            self.judge(windows[:, age], time - age * self._window_seconds, lead, Severity.NONE)

    def judge(self, factor: Floats, time: float, lead: LeadField, severity: Severity) -> Verdict:
        """`factor` is the short window's over the channels, and `severity` what shows outside the band."""
        if self._usual and self._usual.lead is not lead:
            self._usual = Usual(self._factors, lead)
        learns = time - self._learned_at >= self._window_seconds - 1e-9
        if severity == Severity.GROSS:
            return Verdict(gross=True)
        verdict, tamed = Verdict(), factor
        if usual := self._usual:
            eigen = eigen_temporal(window := (usual.whitener @ factor.astype(np.float32)).astype(float))
            energies = eigen.energies[:_MOST_COMPONENTS]
            if learns or not self._strongest:
                self._strongest.append(float(energies[0]))
            heights = energies / sorted(self._strongest)[(len(self._strongest) - 1) // 2]
            if count := int(np.sum(heights > _NOVEL)):
                courses = window.T @ (eigen.samples[:, :count] / np.sqrt(eigen.energies[:count]))
                fields = lead.whitener @ (factor @ courses)
                rough = _is_rough(fields, lead)
                novelty = Novelty(courses, fields, rough | (severity == Severity.MILD), usual)
                verdict = Verdict(bool(np.any(rough & (heights[:count] > _GROSS))), novelty)
                tamed = factor - (factor @ courses * (1 - np.sqrt(_NOVEL / heights[:count]))) @ courses.T
        if learns:
            self._novel_windows = self._novel_windows + 1 if verdict.novelty else 0
            self._learn(factor if self._novel_windows > _LASTING_WINDOWS else tamed, time, lead)
        return verdict

    def _learn(self, factor: Floats, time: float, lead: LeadField) -> None:
        if self._waiting is not None:
            self._factors.append(self._waiting)
        self._waiting, self._learned_at = _thin(factor), time
        if len(self._factors) >= _FEWEST_WINDOWS:
            self._usual = Usual(self._factors, lead)


def _is_rough(fields: Floats, lead: LeadField) -> Mask:
    """Whether each varies from sensor to sensor more than a sum of dipoles' fields can."""
    return np.sum(fields[: lead.n_smooth] ** 2, axis=0) < LEAST_SMOOTH * np.sum(fields**2, axis=0)


def _thin(factor: Floats) -> Floats:
    """The same covariance from no more columns than rows."""
    return factor if factor.shape[1] <= len(factor) else linalg.qr(factor.T, mode="economic")[1].T
