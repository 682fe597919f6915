"""Hong and Jun's (2012) screen: scan only where the lead field correlates with the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import NamedTuple, Protocol

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.windows import leading_count
from rtsource.imaging.leadfield import LeadField
from rtsource.kernels import forms
from rtsource.kernels.dense import small_eigh
from rtsource.kernels.maxima import mark_surroundings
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
        return max(self.alpha * math.log(self.beta * snr), 0.0)


PAPERS_THRESHOLD = Threshold(alpha=0.214, beta=11.309)  # Equation 4.3.


class EigenTemporal(NamedTuple):
    """The samples M V of equation 3.6 at unit length, and their energies, largest first."""

    samples: Floats
    energies: Floats
    snr: float


def eigen_temporal(window: Floats) -> EigenTemporal:
    """From the smaller of the (dimensions, samples) window's two Gram matrices."""
    tall = len(window) > window.shape[1]
    energies, axes = small_eigh(window.T @ window if tall else window @ window.T)
    energies, axes = np.maximum(energies[::-1], 1e-14 * energies[-1] + 1e-300), axes[:, ::-1]
    samples = window @ (axes / np.sqrt(energies)) if tall else axes
    return EigenTemporal(samples, energies, _snr(energies, min(window.shape) / max(window.shape)))


def _snr(energies: Floats, aspect: float) -> float:
    """Signal over noise energy. Noise is what lies under the edge that white noise would reach."""
    every = energies.tolist()
    median = every[len(every) // 2]
    noise = max(median, fmean([energy for energy in every if energy <= 1.25 * median * (1 + aspect**0.5) ** 2]))
    return max(fmean(every) / noise - 1, 1e-6)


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
            self._kept = self._screened(evidence.window, evidence.inverse)
        mark_surroundings(evidence.maxima, _FOLLOWED_CLOSELY, self._geometry.faces, self._geometry.patch_of, self._kept)
        return self._kept.copy(), evidence.maxima[:0]

    def _screened(self, window: Floats, inverse: Floats | None) -> Mask:
        """Both tests come from one pass over the centres."""
        eigen, n_dims = eigen_temporal(window), self._centres.n_dims
        samples = safe_samples(eigen)
        filtered = window[:n_dims, :0] if inverse is None else product(inverse, window, n_dims)
        vectors = np.concatenate([samples[:n_dims].T, filtered.T / (np.abs(filtered).max(initial=0.0) + 1e-300)]).T
        count = samples.shape[1]
        terms = (0, 0, count), (count, count, filtered.shape[1])
        correlations, powers = self._centres.forms(vectors, np.ones(vectors.shape[1], np.float32), terms)
        kept = self._correlating(correlations, eigen.snr)
        return kept if inverse is None else kept | self._standing_out(powers, inverse)

    def _correlating(self, form: Floats, snr: float) -> Mask:
        """Equations 3.1, 3.2 and 4.1, up to a factor."""
        scores = np.sqrt(np.abs((self._inverse_overlaps * form).sum(axis=(0, 1))[: len(self._kept)]))
        mean = float(scores.sum()) / len(scores)
        deviation = math.sqrt(max(0.0, float(scores @ scores) / len(scores) - mean**2))
        margin, highest = min(max(self._threshold.margin(snr), _SAFE_MARGINS[0]), _SAFE_MARGINS[1]), scores.max()
        entry, stay = (min(mean + deviation * above, highest) for above in (margin, margin - _HYSTERESIS))
        return (scores >= entry) | (self._kept & (scores >= stay))

    def _standing_out(self, form: Floats, inverse: Floats) -> Mask:
        """The correlation after whitening by the long window, which sees a weak source under coloured noise."""
        if self._norms is None or self._screens % _SCREENS_PER_NORM == 0:
            self._norms = self._centres.kernel_form(inverse)
        self._screens += 1
        ordered = np.sort(scores := largest_ratio(form, self._norms)[: len(self._kept)])
        entry, stay = (ordered[-1 - int(share * len(scores))] for share in _ADAPTIVE_SHARES)
        return (scores > entry) | (self._kept & (scores > stay))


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
