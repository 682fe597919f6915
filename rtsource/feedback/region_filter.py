"""The filters that give a region's power in one band, and hold its level.

A beamformer cancels any source that its lead field describes imperfectly, and the more so the stronger that source
has lately been. A participant who doubled a rhythm would see it fade. So these filters adapt to the signal outside the
band, and to the band itself only at a weight that falls as the region's own power rises. The region's own source then
always counts for the same small amount, while a stronger source elsewhere is still nulled.
"""

import numpy as np
from scipy import linalg

from rtsource.arrays import Floats
from rtsource.covariance.loading import Loading, with_unseen_sources
from rtsource.covariance.windows import Change
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.virtual_sensor import RegionFields
from rtsource.preprocessing.filters import CausalFilter, Rates, band_pass, band_stop

# The region's in-band output counts for this share of its output outside the band. More lets a doubled source fade,
# and less lets a strong source elsewhere leak in.
_OWN_SHARE = 0.12
_LOADING = Loading(0.15)  # Real trials are told apart about equally well from 0.1 to 0.3.
# Beside a rhythm this much stronger, a filter's output is mere background, and counts for less.
_TOWERING, _LEAST_WEIGHT = 8.0, 0.15
_SETTLING_ROUNDS = 3


class BandSplit:
    """The covariances inside and outside a band, of whitened samples whose weight falls by e in `memory` seconds."""

    def __init__(self, band: tuple[float, float], lead: LeadField, rates: Rates, memory: float) -> None:
        self._lead, rank = lead, lead.rank
        self._filters = [CausalFilter(design(band, rates.working), rank) for design in (band_pass, band_stop)]
        self._scatters: list[Floats] = [np.zeros((rank, rank), order="F") for _ in self._filters]
        self._decay = np.exp(-1 / (memory * rates.working))
        self._independent_share = rates.independent_share
        self._count = 0.0

    def add(self, wide: Floats) -> None:
        weights = self._decay ** np.arange(wide.shape[1])[::-1]
        decay = self._decay ** wide.shape[1]
        self._count = decay * self._count + weights.sum()
        self._scatters = [
            Change(part(wide), weights, decay).applied_to(scatter)
            for part, scatter in zip(self._filters, self._scatters, strict=True)
        ]

    @property
    def inside(self) -> Floats:
        """Up to a factor, which is that of `background`."""
        return self._scatters[0]

    @property
    def background(self) -> Floats:
        """The covariance outside the band, loaded, and prepared for sources that have not shown yet."""
        loading = _LOADING.raised(self._lead.rank, self._count * self._independent_share)
        return loading.loaded(with_unseen_sources(self._scatters[1], self._lead.any_source))


class RegionFilter:
    """The summed squares of the outputs of `weights` (filters, rank) are the region's power in (A m)^2.

    All its orientations count, and a dipole in it reads its own power on average.
    """

    def __init__(self, region: RegionFields) -> None:
        self._region = region
        self._band_weight: float | None = None
        self.weights: Floats = np.empty(0)
        self.passed: Floats = np.empty(0)
        """P times the region's basis."""

    def adapt(self, split: BandSplit) -> None:
        """Each of the region's main fields is passed at unit gain, and then they are mixed in a fixed way."""
        background, inside, emphasis = split.background, split.inside, self._region.emphasis
        fields = self._region.basis[:, : len(emphasis)]
        for _ in range(_SETTLING_ROUNDS if self._band_weight is None else 1):
            covariance = background + (self._band_weight or 0.0) * inside
            root = linalg.cho_factor(covariance, overwrite_a=True, check_finite=False)
            self.passed = linalg.cho_solve(root, self._region.basis, check_finite=False)
            passed = self.passed[:, : len(emphasis)]
            self._calibrate(emphasis @ np.linalg.solve(fields.T @ passed, passed.T))
            outputs = self.weights @ inside @ self.weights.T
            self._band_weight = _OWN_SHARE * np.sum(self.weights @ background * self.weights) / np.trace(outputs)
        powers, axes = np.linalg.eigh(outputs)
        self.weights = (axes * np.sqrt(np.clip(_TOWERING * powers / powers[-1], _LEAST_WEIGHT, 1))).T @ self.weights

    def use(self, inverse: Floats) -> None:
        """Take the textbook's unit-gain vector filters for this P instead."""
        region = self._region
        self.passed = inverse @ region.basis
        mixtures = np.linalg.solve(region.fields @ (region.basis.T @ self.passed) @ region.fields.mT, region.fields)
        self._calibrate(np.linalg.qr(np.vstack(list(mixtures)), "r") @ self.passed.T)

    def _calibrate(self, weights: Floats) -> None:
        self.weights = weights / np.sqrt(np.sum((weights @ self._region.basis) ** 2 * self._region.energies))
