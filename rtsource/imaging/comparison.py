"""What a map against the baseline needs of it: a window for the filters, and its power and variability in the band."""

import numpy as np
from scipy import signal

from rtsource.arrays import Floats
from rtsource.covariance.baseline import BaselineSamples
from rtsource.covariance.loading import Prominence
from rtsource.covariance.windows import LongWindow, Reader, SlidingWindow
from rtsource.preprocessing.filters import CausalFilter, band_pass, band_stop

_ABOVE_THE_EDGE = 2.0  # Times the height that the background would reach by chance.
_LEAST_VARIABILITY = 0.05


class Comparison:
    """All whitened. `windows` (rank, windows, components) are the baseline's short windows, overlapping by half.

    A steady rhythm hardly varies from one window to the next, so its fall says more than the same fall of noise would.
    `steady` (rank, rhythms) is the factor of the part that does not vary, and `control` is the covariance without it.
    """

    def __init__(
        self,
        baseline: BaselineSamples,
        whitener: Floats,
        band: tuple[float, float],
        windows: Floats,
        discounts_steady: bool,
    ) -> None:
        self.windows = windows
        self.independent_samples = 2 * (band[1] - band[0]) * baseline.seconds
        flat = windows.reshape(len(windows), -1).astype(float)
        covariance = flat @ flat.T / windows.shape[1]
        outside = signal.sosfilt(band_stop(band, baseline.sfreq), whitener @ baseline.samples)
        prominence = Prominence(covariance, outside @ outside.T)
        self.loading = prominence.loading
        self.steady: Floats | None = self._steady(covariance, prominence) if discounts_steady else None
        self.control = covariance if self.steady is None else covariance - self.steady @ self.steady.T

    @property
    def window_share(self) -> float:
        """Of the baseline, in one of its windows."""
        return 2 / (self.windows.shape[1] + 1)

    def _steady(self, covariance: Floats, prominence: Prominence) -> Floats | None:
        edge = (1 + np.sqrt(len(covariance) / self.independent_samples)) ** 2
        filters = prominence.filters[:, prominence.heights > _ABOVE_THE_EDGE * edge]
        if not filters.size:
            return None
        # Summed over the rhythms, since two that share a filter beat.
        powers = np.sum(np.tensordot(filters.T, self.windows, 1) ** 2, axis=(0, 2))
        of_noise = np.sqrt(2 / (self.independent_samples * self.window_share * filters.shape[1]))
        at_most = powers.std() / powers.mean() / of_noise * (1 + 2 * np.sqrt(self.window_share))
        return covariance @ filters * np.sqrt(1 - max(at_most, _LEAST_VARIABILITY)) if at_most < 1 else None


class PooledWindow(SlidingWindow):
    """The band's own samples: the whole baseline, and those of the long window from its `start`-th on.

    A filter passes less of the samples that it was fitted to. With both sides of a comparison among them, once each,
    that is no change.
    """

    def __init__(self, baseline: BaselineSamples, band: tuple[float, float], long: LongWindow, start: int) -> None:
        super().__init__(len(baseline.samples), long.length)
        sections = band_pass(band, baseline.sfreq)
        self._baseline = signal.sosfilt(sections, baseline.samples)
        self._filter = CausalFilter(sections, len(baseline.samples))
        self._reader = Reader(long, start)
        self._independent_share = 2 * (band[1] - band[0]) / baseline.sfreq
        self.keep_newest(0)

    @property
    def independent_samples(self) -> float:
        return self.count * self._independent_share

    def catch_up(self) -> None:
        self.add(self._filter(self._reader.unread()))

    def keep_newest(self, count: int) -> None:
        super().keep_newest(count)
        self.scatter += self._baseline @ self._baseline.T
        self.count += self._baseline.shape[1]
