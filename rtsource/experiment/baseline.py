"""A baseline is kept as wide-band samples, so that it can pass through any later band and any later filter."""

from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.errors import RtsourceError
from rtsource.preprocessing.filters import Rates

FEWEST_WINDOWS = 4  # Short windows' lengths, for a deviation that means something.


@dataclass(frozen=True, eq=False)
class Baseline:
    """Clean (channels, samples) at `sfreq`. A channel that was ever bad in them is not `usable`."""

    samples: Floats
    usable: Mask
    sfreq: float
    wide_band: tuple[float, float]

    @property
    def seconds(self) -> float:
        return self.samples.shape[1] / self.sfreq

    def require_fits(self, rates: Rates, short_window: float) -> None:
        if not np.allclose([self.sfreq, *self.wide_band], [rates.working, *rates.wide_band], rtol=1e-3):
            raise RtsourceError(
                f"The baseline holds {self.wide_band[0]:g} to {self.wide_band[1]:g} Hz at {self.sfreq:.4g} samples a "
                f"second, but these settings need {rates.wide_band[0]:g} to {rates.wide_band[1]:g} Hz at "
                f"{rates.working:.4g}; drop it and record a new one."
            )
        require_long_enough(self.seconds, short_window)


def require_long_enough(seconds: float, short_window: float) -> None:
    if seconds < (FEWEST_WINDOWS - 0.1) * short_window:
        raise RtsourceError(
            f"A baseline of {seconds:.3g} s is too short; record at least {FEWEST_WINDOWS * short_window:g} s."
        )


class BaselineRecorder:
    """Artifacts do not count, so it may take longer than its `seconds`."""

    def __init__(self, seconds: float, rates: Rates, n_channels: int) -> None:
        self._rates = rates
        self._samples = np.empty((n_channels, round(seconds * rates.working)))
        self._usable = np.ones(n_channels, dtype=bool)
        self._filled = 0

    @property
    def progress(self) -> float:
        return self._filled / self._samples.shape[1]

    def add(self, wide: Floats, usable: Mask) -> Baseline | None:
        """The baseline, once it is complete."""
        room = self._samples[:, self._filled : self._filled + wide.shape[1]]
        room[:] = wide[:, : room.shape[1]]
        self._filled += room.shape[1]
        self._usable &= usable
        if self.progress < 1:
            return None
        return Baseline(self._samples * self._usable[:, None], self._usable, self._rates.working, self._rates.wide_band)
