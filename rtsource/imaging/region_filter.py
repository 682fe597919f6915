"""The filters that give a region's power in one band, and hold its level.

A beamformer cancels any source that its lead field describes imperfectly, and the more so the stronger that source
has lately been. A participant who doubled a rhythm would see it fade. So these filters adapt to the signal outside the
band, and to the band itself only at a weight that falls as the region's own power rises. The region's own source then
always counts for the same small amount, while a stronger source elsewhere is still nulled.
"""

import numpy as np
from scipy import linalg

from rtsource.arrays import Floats
from rtsource.imaging.filters import CausalFilter, Rates, band_pass, band_stop
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.loading import BACKGROUND
from rtsource.imaging.virtual_sensor import RegionFields
from rtsource.imaging.windows import Change

# The region's in-band output counts for this share of its output outside the band. At 0.3, a source of 30 nAm fades by
# 5%; at 0, 200 nAm in the visual cortex read as 30 nAm in the hand area.
_OWN_SHARE = 0.1
_UNSEEN_SHARE = 0.4  # Of the background's power. From 0.15 to 0.5, real trials are told apart a little better.
_SETTLING_ROUNDS = 3


class BandSplit:
    """The covariances inside and outside a band, of whitened samples whose weight falls by e in `memory` seconds."""

    def __init__(self, band: tuple[float, float], lead: LeadField, rates: Rates, memory: float) -> None:
        rank, self._any_source = lead.rank, lead.any_source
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
        outside = self._scatters[1]
        loaded = BACKGROUND.raised(len(outside), self._count * self._independent_share).loaded(outside)
        return loaded + _UNSEEN_SHARE * np.trace(outside) * self._any_source


class RegionFilter:
    """The summed squares of the outputs of `weights` (filters, rank) are the region's power in (A m)^2.

    That is the sum over its points' vector filters, scaled so that a dipole in it reads its own power on average.
    """

    def __init__(self, region: RegionFields) -> None:
        self._region = region
        self._band_weight: float | None = None
        self.weights: Floats = np.empty(0)
        self.passed: Floats = np.empty(0)
        """P times the region's basis."""

    def adapt(self, split: BandSplit) -> None:
        background, inside = split.background, split.inside
        for _ in range(_SETTLING_ROUNDS if self._band_weight is None else 1):
            covariance = background + (self._band_weight or 0.0) * inside
            root = linalg.cho_factor(covariance, overwrite_a=True, check_finite=False)
            self._sum_filters(linalg.cho_solve(root, self._region.basis, check_finite=False), unit_gain=False)
            self._band_weight = _OWN_SHARE * self._output(background) / self._output(inside)

    def use(self, inverse: Floats) -> None:
        """Take the textbook's unit-gain filters for this P instead."""
        self._sum_filters(inverse @ self._region.basis, unit_gain=True)

    def _sum_filters(self, passed: Floats, unit_gain: bool) -> None:
        """Without `unit_gain`, each filter passes the same background, so a faint orientation adds no extra noise."""
        region = self._region
        gain = region.basis.T @ passed
        by_point = np.linalg.inv(region.fields @ gain @ region.fields.mT)
        spread = by_point @ region.fields
        kernel = np.tensordot(spread if unit_gain else region.fields, spread, ((0, 1), (0, 1)))
        energies, axes = np.linalg.eigh(kernel / np.sum((gain @ kernel * gain) * region.energies[:, None]))
        self.passed, self.weights = passed, (axes * np.sqrt(energies.clip(0))).T @ passed.T

    def _output(self, covariance: Floats) -> float:
        return float(np.sum(self.weights @ covariance * self.weights))
