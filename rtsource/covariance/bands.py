"""One band's filter and short window."""

import numpy as np
from scipy import signal

from rtsource.arrays import Floats
from rtsource.covariance.windows import ShortWindow
from rtsource.preprocessing.filters import CausalFilter, band_pass

MAIN = ""  # The key of the band that is mapped; the others have the user's names.


class BandWindow:
    def __init__(self, band: tuple[float, float], n_channels: int, length: int, sfreq: float, exact: bool) -> None:
        self.band = band
        self._sections = band_pass(band, sfreq)
        self._n_channels = n_channels
        self.short = ShortWindow(n_channels, length, self._sections, exact)
        self.restart()

    def restart(self) -> None:
        self._filter = CausalFilter(self._sections, self._n_channels)

    def add(self, wide: Floats) -> Floats:
        """Returns the block in this band."""
        in_band = self._filter(wide)
        self.short.add(in_band)
        return in_band

    def factors_of(self, wide: Floats) -> Floats:
        """`short.factor` on other samples: (channels, windows, components), newest first and overlapping by half."""
        length = self.short.length
        ends = range(wide.shape[1], length + length // 2 - 1, -max(1, length // 2))  # The filter's onset is left out.
        if not ends:
            return np.empty((len(wide), 0, self.short.n_components))
        in_band = signal.sosfilt(self._sections, wide)
        return np.stack([in_band[:, end - length : end] @ self.short.basis for end in ends], axis=1)
