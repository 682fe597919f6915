"""What a map against the baseline needs of it: a window for the filters, and its power and variability in the band."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.baseline import BandStudy
from rtsource.covariance.loading import Loading, Prominence, in_band_loading
from rtsource.covariance.scatter import Scatter
from rtsource.covariance.windows import LongWindow, Reader, SlidingWindow
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.narrowing import restricted
from rtsource.preprocessing.filters import CausalFilter, band_pass

_ABOVE_THE_EDGE = 2.0  # Times the height that the background would reach by chance.
_LEAST_VARIABILITY = 0.05


@dataclass(frozen=True, eq=False)
class Comparison:
    """A baseline's `study`, whitened for a `lead`.

    A steady rhythm hardly varies from one window to the next, so its fall says more than the same fall of noise would.
    `steady` (rank, rhythms) is the factor of the part that does not vary, and `control` is the covariance without it.
    """

    study: BandStudy
    lead: LeadField
    discounts_steady: bool
    background: Floats
    steady: Floats | None
    control: Floats

    @classmethod
    def of(cls, study: BandStudy, lead: LeadField, discounts_steady: bool) -> Self:
        whitener = lead.whitener
        covariance = whitener @ study.of_windows.matrix @ whitener.T / len(study.windows)
        prominence = Prominence(covariance, whitener @ study.outside.matrix @ whitener.T)
        steady = _steady(study, whitener, covariance, prominence) if discounts_steady else None
        control = covariance if steady is None else covariance - steady @ steady.T
        return cls(study, lead, discounts_steady, prominence.background, steady, control)

    def seen_by(self, lead: LeadField) -> "Comparison":
        """It is quick for one that only lacks some channels."""
        if lead.is_within(self.lead) and self.lead.is_within(lead):
            return self
        if not (restriction := lead.restriction_from(self.lead)):
            return self.of(self.study, lead, self.discounts_steady)
        background, control = (restricted(restriction, matrix) for matrix in (self.background, self.control))
        steady = None if self.steady is None else restriction(self.steady)
        return Comparison(self.study, lead, self.discounts_steady, background, steady, control)

    @cached_property
    def loading(self) -> Loading:
        return in_band_loading(self.background)


def independent_samples(study: BandStudy, n_samples: float | None = None) -> float:
    """In its band: among so many samples, or all of its own."""
    (low, high), count = study.shape.band, study.n_samples if n_samples is None else n_samples
    return 2 * (high - low) * count / study.shape.sfreq


def window_share(study: BandStudy) -> float:
    """Of the baseline, in one of its windows."""
    return 2 / (len(study.windows) + 1)


def _steady(study: BandStudy, whitener: Floats, covariance: Floats, prominence: Prominence) -> Floats | None:
    independent, share = independent_samples(study), window_share(study)
    edge = (1 + np.sqrt(len(covariance) / independent)) ** 2
    filters = prominence.filters[:, prominence.heights > _ABOVE_THE_EDGE * edge]
    if not filters.size:
        return None
    # Summed over the rhythms, since two that share a filter beat.
    powers = study.window_powers(filters.T @ whitener)
    of_noise = np.sqrt(2 / (independent * share * filters.shape[1]))
    at_most = powers.std() / powers.mean() / of_noise * (1 + 2 * np.sqrt(share))
    return covariance @ filters * np.sqrt(1 - max(at_most, _LEAST_VARIABILITY)) if at_most < 1 else None


class PooledWindow(SlidingWindow):
    """The band's own samples: the whole baseline, and those of the long window from its `start`-th on.

    A filter passes less of the samples that it was fitted to. With both sides of a comparison among them, once each,
    that is no change.
    """

    def __init__(self, study: BandStudy, long: LongWindow, start: int) -> None:
        super().__init__(n_channels := len(long.energies), long.length)
        self.study = study
        self._filter = CausalFilter(band_pass(study.shape.band, study.shape.sfreq), n_channels)
        self._reader = Reader(long, start)
        self._scatter, self.count = Scatter(study.inside.matrix.copy("F")), study.n_samples

    @property
    def independent_samples(self) -> float:
        return independent_samples(self.study, self.count)

    def catch_up(self) -> None:
        self.add(self._filter(self._reader.unread()))

    def _rows_afresh(self, channels: Indices) -> Floats:
        return super()._rows_afresh(channels) + self.study.inside.matrix[channels]
