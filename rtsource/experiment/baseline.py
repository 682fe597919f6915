"""A baseline is kept as wide-band samples, so that it can pass through any later band and any later filter."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.baseline import BaselineSamples
from rtsource.errors import RtsourceError, some
from rtsource.experiment.acquisition import Acquisition
from rtsource.experiment.alpha_peak import alpha_peak
from rtsource.preprocessing.filters import Rates, as_if_filtered
from rtsource.sensors.array import SensorArray

FEWEST_WINDOWS = 4  # Short windows' lengths, for a deviation that means something.


@dataclass(frozen=True, eq=False)
class Baseline:
    """Clean float32 (channels, samples) at `sfreq`. Its `array` lacks any channel that was ever bad in them.

    `recorded_at` is an ISO 8601 time.
    """

    samples: Floats
    array: SensorArray
    sfreq: float
    wide_band: tuple[float, float]
    participant: str | None = None
    recorded_at: str | None = None
    _fitted: dict[tuple[tuple[str, ...], Rates], BaselineSamples] = field(default_factory=dict, init=False, repr=False)

    @property
    def seconds(self) -> float:
        return self.samples.shape[1] / self.sfreq

    @cached_property
    def alpha_peak(self) -> float | None:
        return alpha_peak(self.samples, self.sfreq, self.wide_band, self.array)

    def holds(self, band: tuple[float, float]) -> bool:
        return self.wide_band[0] <= band[0] and band[1] <= self.wide_band[1]

    def require_fits(self, acquisition: Acquisition) -> None:
        if not acquisition.array.is_like(self.array):
            raise RtsourceError(
                f"The baseline is from other sensors ({some(self.array.names, 3)}); record one with these."
            )
        self.require_holds(acquisition.signal.band)
        require_long_enough(self.seconds, acquisition.signal.short_window)
        acquisition.rates.require_room(self.seconds, len(acquisition.array.names), "the baseline")

    def require_holds(self, band: tuple[float, float]) -> None:
        if not self.holds(band):
            raise RtsourceError(
                f"The baseline holds {self.wide_band[0]:g} to {self.wide_band[1]:g} Hz, but the band is "
                f"{band[0]:g} to {band[1]:g} Hz; record a new one in that band."
            )

    def fitted_to(self, acquisition: Acquisition) -> BaselineSamples:
        """With that array's channels, and at those rates. The last is kept, so any thread may make it ahead."""
        array, rates, _ = acquisition
        if not (fitted := self._fitted.get((array.names, rates))):
            self._fitted.clear()
            fitted = self._fitted[array.names, rates] = self._fit(array, rates)
        return fitted

    def _fit(self, array: SensorArray, rates: Rates) -> BaselineSamples:
        ours, theirs = array.shared_with(self.array)
        shared = as_if_filtered(self.samples[theirs].astype(float), self.sfreq, self.wide_band, rates)
        samples = np.zeros((len(array.names), shared.shape[1]), order="F")
        usable = np.zeros(len(array.names), dtype=bool)
        samples[ours], usable[ours] = shared, True
        both = max(self.wide_band[0], rates.wide_band[0]), min(self.wide_band[1], rates.wide_band[1])
        return BaselineSamples(samples, usable, rates.working, both)


def require_long_enough(seconds: float, short_window: float) -> None:
    if not seconds >= (FEWEST_WINDOWS - 0.1) * short_window:
        raise RtsourceError(
            f"A baseline of {seconds:.3g} s is too short; record at least {FEWEST_WINDOWS * short_window:g} s."
        )
