"""One band's filter and short window."""

from typing import NamedTuple

from rtsource.arrays import Floats
from rtsource.covariance.windows import ShortWindow
from rtsource.kernels.products import product
from rtsource.preprocessing.filters import CausalFilter, Rates, band_pass, filtered
from rtsource.settings.stages import SignalSettings

MAIN = ""  # The key of the band that is mapped; the others have the user's names.


class WindowShape(NamedTuple):
    """`length` samples at the working rate `sfreq`."""

    band: tuple[float, float]
    length: int
    sfreq: float
    exact: bool


def window_shapes(settings: SignalSettings, rates: Rates) -> dict[str, WindowShape]:
    length, bands = max(2, round(settings.short_window * rates.working)), {MAIN: settings.band, **settings.bands}
    return {key: WindowShape(band, length, rates.working, settings.exact) for key, band in bands.items()}


class BandWindow:
    def __init__(self, shape: WindowShape, n_channels: int) -> None:
        self.shape, self.band = shape, shape.band
        self._sections = band_pass(shape.band, shape.sfreq)
        self._n_channels = n_channels
        self.short = ShortWindow(n_channels, shape.length, self._sections, shape.exact)
        self.restart()

    def restart(self) -> None:
        self._filter = CausalFilter(self._sections, self._n_channels)

    def add(self, wide: Floats) -> Floats:
        """Returns the block in this band."""
        in_band = self._filter(wide)
        self.short.add(in_band)
        return in_band

    def factors_of(self, wide: Floats) -> list[Floats]:
        """`short.factor` of the windows that follow on each other until the end of other samples, oldest first."""
        length, in_band = self.short.length, filtered(self._sections, wide)
        ends = window_ends(wide.shape[1], length)[::2]
        return [product(in_band[:, end - length : end], self.short.basis) for end in reversed(ends)]


def window_ends(n_samples: int, length: int) -> range:
    """Of windows that overlap by half, newest first. The filter's onset is left out."""
    return range(n_samples, length + length // 2 - 1, -max(1, length // 2))
