"""The filters that give a region's power in one band, and hold its level.

A beamformer cancels any source that its lead field describes imperfectly, and the more so the stronger that source
has lately been. A participant who doubled a rhythm would see it fade. So these filters adapt to the signal outside the
band, and to the band itself only at a weight that falls as the region's own power rises. The region's own source then
always counts for the same small amount, while a stronger source elsewhere is still nulled.
"""

import numpy as np

from rtsource.arrays import Floats
from rtsource.feedback.splits import BandSplit
from rtsource.imaging.virtual_sensor import RegionFields
from rtsource.kernels.dense import small_eigh
from rtsource.kernels.products import product

# The region's in-band output counts for this share of its output outside the band. More lets a doubled source fade,
# and less lets a strong source elsewhere leak in.
_OWN_SHARE = 0.12
# Beside a rhythm this much stronger, a filter's output is mere background, and counts for less.
_TOWERING, _LEAST_WEIGHT = 8.0, 0.15
_SETTLING_ROUNDS = 3


class RegionFilter:
    """The summed squares of the outputs of `weights` (filters, rank) are the region's power in (A m)^2.

    All its orientations count, and a dipole in it reads its own power on average.
    """

    def __init__(self, region: RegionFields, band_weight: float | None = None) -> None:
        """A `band_weight` that has settled already saves some rounds."""
        self._region = region
        self.band_weight = band_weight
        self.weights: Floats = np.empty(0)
        self.passed: Floats = np.empty(0)
        """P times the region's first fields."""
        self.in_band: Floats = np.empty(0)
        """The scatter of those filters' outputs."""
        self.news = np.inf
        """What has passed since `adapt`, over all that had before. Until it is some, the same filters would come."""
        self._seconds = self._energy = 0.0

    def adapt(self, split: BandSplit) -> None:
        """Each of the region's main fields is passed at unit gain, and then they are mixed in a fixed way."""
        region, main = self._region, slice(len(self._region.emphasis))
        fields = region.basis[:, : max(main.stop, region.n_for_sensor)]
        for _ in range(_SETTLING_ROUNDS if self.band_weight is None else 1):
            weight = self.band_weight or 0.0
            self._pass(split.solved(weight, fields), split)
            gains = fields[:, main].T @ self.passed[:, main]  # Also the outputs for what they adapted to.
            mixture = np.linalg.solve(gains, region.emphasis.T).T
            outputs = mixture @ self.in_band[main, main] @ mixture.T
            self.band_weight = _OWN_SHARE * (np.vdot(mixture, region.emphasis) / outputs.trace() - weight)
        mixture /= self._gain(mixture @ self.passed[:, main].T)
        powers, axes = small_eigh(mixture @ self.in_band[main, main] @ mixture.T)
        shares = (_TOWERING * powers / powers[-1]).clip(_LEAST_WEIGHT, 1)
        self.weights = (axes * np.sqrt(shares)).T @ mixture @ self.passed[:, main].T
        self.news, self._seconds, self._energy = 0.0, split.seconds, float(powers @ shares) / split.sfreq

    def has_passed(self, power: float, seconds: float) -> None:
        """Quiet seconds count as much as usual ones, since they lower the usual."""
        if self.news < np.inf:
            self.news += seconds * max(power / self._energy, 1 / self._seconds) if self._energy > 0 else np.inf

    def news_after(self, seconds: float) -> float:
        """At least."""
        return self.news + seconds / self._seconds if self._seconds else np.inf

    def use(self, inverse: Floats, split: BandSplit) -> None:
        """Take the textbook's unit-gain vector filters for this P instead."""
        region = self._region
        passed = inverse @ region.basis
        self._pass(passed[:, : region.n_for_sensor], split)
        mixtures = np.linalg.solve(region.fields @ (region.basis.T @ passed) @ region.fields.mT, region.fields)
        weights = np.linalg.qr(np.vstack(list(mixtures)), "r") @ passed.T
        self.weights, self.news = weights / self._gain(weights), np.inf

    def _pass(self, passed: Floats, split: BandSplit) -> None:
        self.passed, self.in_band = passed, passed.T @ product(split.inside, passed)

    def _gain(self, weights: Floats) -> float:
        return float(np.sqrt(((weights @ self._region.basis) ** 2 @ self._region.energies).sum()))
