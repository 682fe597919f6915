"""Hong and Jun's (2012) screen: scan only where the lead field correlates with the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.windows import leading_count
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.patches import FACES
from rtsource.kernels import forms
from rtsource.kernels.dense import small_eigh
from rtsource.kernels.products import product
from rtsource.kernels.scan import largest_ratio

_PAPERS_ENERGY = 0.7  # Section 4.3.
_SPATIAL_ENERGY = 0.99

_SAFE_MARGINS = (0.8, 0.9)
_HYSTERESIS = 0.6  # Deviations.
_ADAPTIVE_SHARES = (0.08, 0.2)  # The adaptive test's best patches enter, and these stay.
_FOLLOWED_CLOSELY = 2  # Maxima that keep two rings of neighbours. The lesser ones are mostly noise, and wander.
_SCREEN_EVERY = 0.145  # Seconds; a window of a second hardly moves in less.
_SCREENS_PER_NORM = 7


@dataclass(frozen=True)
class Threshold:
    alpha: float
    beta: float

    def margin(self, snr: float) -> float:
        """a(SNR) of equation 4.2: how many deviations above the mean the threshold lies."""
        return max(self.alpha * float(np.log(self.beta * snr)), 0.0)


PAPERS_THRESHOLD = Threshold(alpha=0.214, beta=11.309)  # Equation 4.3.


class EigenTemporal(NamedTuple):
    """The samples M V of equation 3.6 at unit length, and their energies, largest first."""

    samples: Floats
    energies: Floats
    snr: float


def eigen_temporal(window: Floats) -> EigenTemporal:
    """From the smaller of the (dimensions, samples) window's two Gram matrices."""
    tall = len(window) > window.shape[1]
    energies, axes = small_eigh(smaller_gram(window))
    energies, axes = np.maximum(energies[::-1], 1e-14 * energies[-1] + 1e-300), axes[:, ::-1]
    samples = window @ (axes / np.sqrt(energies)) if tall else axes
    return EigenTemporal(samples, energies, _snr(energies, min(window.shape) / max(window.shape)))


def smaller_gram(window: Floats) -> Floats:
    return window.T @ window if len(window) > window.shape[1] else window @ window.T


def _snr(energies: Floats, aspect: float) -> float:
    """Signal over noise energy. Noise is what lies under the edge that white noise would reach."""
    median = energies[len(energies) // 2]
    noise = max(median, energies[energies <= 1.25 * median * (1 + np.sqrt(aspect)) ** 2].mean())
    return max(float(energies.mean() / noise) - 1, 1e-6)


def rms_correlation(columns: Floats, samples: Floats) -> Floats:
    """Equations 3.1 and 3.2, for (k, dimensions, points) orthonormal columns and unit samples."""
    products = samples[: columns.shape[1]].T.astype(np.float32) @ columns
    return np.sqrt(np.einsum("kcp,kcp->p", products, products) / samples.shape[1])


def papers_samples(eigen: EigenTemporal) -> Floats:
    return eigen.samples[:, : leading_count(eigen.energies, _PAPERS_ENERGY)]


def safe_samples(eigen: EigenTemporal) -> Floats:
    """Every direction, whatever its energy, so that a strong source cannot crowd out a weak one."""
    return eigen.samples[:, : most_directions(len(eigen.samples))]


def most_directions(rank: int) -> int:
    """With about as many directions as dimensions, every lead field would correlate with the data."""
    return max(1, rank // 3)


class Evidence(NamedTuple):
    """The whitened (rank, components) short window, with the last map's maxima and inverse covariance."""

    window: Floats
    time: float
    maxima: Indices
    inverse: Floats | None


class Screen(Protocol):
    def select(self, evidence: Evidence) -> tuple[Mask, Indices]:
        """The patches to scan, and any points in them to leave out of the map."""


class SafeScreen:
    """Keeps a patch that passes either of two tests at its central point, or that borders on a peak.

    A patch leaves at a lower threshold than it entered, since returning costs as much as four maps.
    """

    def __init__(self, lead: LeadField, threshold: Threshold) -> None:
        self._geometry = geometry = lead.geometry
        self._threshold = threshold
        self._centres = lead.centres
        overlaps = lead.centres.kernel_form(np.eye(lead.n_dims))
        self._inverse_overlaps = forms.inverse(overlaps + 1e-5 * np.eye(lead.k)[:, :, None])
        self._norms: Floats | None = None
        self._kept = np.zeros(len(geometry.members), dtype=bool)
        self._screened_at = -np.inf
        self._screens = 0

    def select(self, evidence: Evidence) -> tuple[Mask, Indices]:
        if evidence.time - self._screened_at >= _SCREEN_EVERY:
            self._screened_at = evidence.time
            kept = self._correlating(evidence.window)
            if evidence.inverse is not None:
                kept |= self._standing_out(evidence.window, evidence.inverse)
            self._kept = kept
        geometry, maxima = self._geometry, evidence.maxima
        self._kept[geometry.bordering[maxima]] = True
        self._kept[geometry.bordering[geometry.neighbours[:FACES, maxima[:_FOLLOWED_CLOSELY]]]] = True
        return self._kept.copy(), maxima[:0]

    def _correlating(self, window: Floats) -> Mask:
        """Equations 3.1, 3.2 and 4.1."""
        eigen = eigen_temporal(window)
        samples = safe_samples(eigen)
        squares = np.einsum("ijp,ijp->p", self._inverse_overlaps, self._centres.powers(samples[:, None])[0])
        scores = np.sqrt(np.abs(squares[: len(self._kept)]) / samples.shape[1])
        margin = min(max(self._threshold.margin(eigen.snr), _SAFE_MARGINS[0]), _SAFE_MARGINS[1])
        return scores >= np.minimum(scores.mean() + scores.std() * (margin - _HYSTERESIS * self._kept), scores.max())

    def _standing_out(self, window: Floats, inverse: Floats) -> Mask:
        """The correlation after whitening by the long window, which sees a weak source under coloured noise."""
        if self._norms is None or self._screens % _SCREENS_PER_NORM == 0:
            self._norms = self._centres.kernel_form(inverse)
        self._screens += 1
        powers = self._centres.powers(product(inverse, window, self._centres.n_dims)[:, None])[0]
        scores = largest_ratio(powers, self._norms)[: len(self._kept)]
        entry, stay = np.sort(scores)[[-1 - int(share * len(scores)) for share in _ADAPTIVE_SHARES]]
        return scores > np.where(self._kept, stay, entry)


class PapersScreen:
    """Section 3 and equation 4.1 as published: every point, at every map, with no memory.

    `spatial` adds section 5.1's eigen-spatial projection, taken on the lead field's own leading axes.
    """

    def __init__(self, lead: LeadField, threshold: Threshold, spatial: bool = False) -> None:
        self._geometry = lead.geometry
        self._threshold = threshold
        columns = lead.columns if lead.whole is lead else lead.orthonormal(np.arange(len(lead.geometry.positions)))
        if spatial:
            columns = columns[:, : leading_count(np.einsum("kdp,kdp->d", columns, columns), _SPATIAL_ENERGY)]
        self._columns = np.ascontiguousarray(columns)
        self._spatial = spatial

    def select(self, evidence: Evidence) -> tuple[Mask, Indices]:
        eigen = eigen_temporal(evidence.window[: self._columns.shape[1] if self._spatial else None])
        scores = rms_correlation(self._columns, papers_samples(eigen))
        passed = scores >= min(scores.mean() + scores.std() * self._threshold.margin(eigen.snr), scores.max())
        return passed[self._geometry.members].any(axis=1), np.flatnonzero(~passed)


SCREENS: dict[str, Callable[[LeadField, Threshold], Screen]] = {
    "safe": SafeScreen,
    "paper": PapersScreen,
    "paper-spatiotemporal": partial(PapersScreen, spatial=True),
}
