"""Causal filters whose state carries from one block to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import signal

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.settings import Settings

_OVERSAMPLING = 2.5  # Working rate over the wide band's upper edge.
_BAND_ORDER = 3
_NOTCH_WIDTH = 3.0  # Hz
_NO_SECTIONS = np.empty((0, 6))


@dataclass(frozen=True)
class Rates:
    """The input rate, the decimation, and the wide band that fits both."""

    sfreq: float
    decimation: int
    wide_band: tuple[float, float]

    @classmethod
    def plan(cls, sfreq: float, settings: Settings) -> Self:
        low, high = settings.band
        if high >= sfreq / 2:
            raise RtsourceError(
                f"The band reaches {high:g} Hz, but data at {sfreq:g} Hz ends at its Nyquist frequency of "
                f"{sfreq / 2:g} Hz; lower --band."
            )
        if settings.rate > sfreq:
            raise RtsourceError(
                f"{settings.rate:g} maps a second is more than the {sfreq:g} samples a second; lower --rate."
            )
        wide_low, wide_high = settings.wide_band or (min(1.0, low / 2), max(40.0, 1.5 * high))
        decimation = max(1, int(sfreq / max(_OVERSAMPLING * wide_high, settings.rate)))
        return cls(sfreq, decimation, (wide_low, min(wide_high, sfreq / 2)))

    @property
    def working(self) -> float:
        """Samples a second after decimation."""
        return self.sfreq / self.decimation

    @property
    def independent_share(self) -> float:
        """Independent samples (twice the bandwidth times the duration) per working sample."""
        return 2 * (self.wide_band[1] - self.wide_band[0]) / self.working


class CausalFilter:
    """Second-order sections along the rows of (channels, samples) blocks."""

    def __init__(self, sections: Floats, n_channels: int) -> None:
        self.sections = sections
        self._state = np.zeros((len(sections), n_channels, 2))

    def __call__(self, block: Floats) -> Floats:
        filtered, self._state = signal.sosfilt(self.sections, block, zi=self._state)
        return filtered


class WideBand:
    """High-pass, mains notches, anti-alias low-pass and decimation."""

    def __init__(self, rates: Rates, mains: tuple[float, ...], n_channels: int) -> None:
        high_pass = signal.butter(2, rates.wide_band[0], "highpass", fs=rates.sfreq, output="sos")
        self._filter = CausalFilter(np.vstack([high_pass, _notches(rates, mains), _low_pass(rates)]), n_channels)
        self._decimation = rates.decimation
        self._offset: Floats | None = None

    def __call__(self, block: Floats) -> Floats:
        """`block` holds a whole number of decimation steps; the last sample of each is kept."""
        if self._offset is None:
            # An amplifier's offset would otherwise enter as a step and ring for seconds.
            self._offset = block[:, :1].copy()
        return self._filter(block - self._offset)[:, self._decimation - 1 :: self._decimation]


def band_pass(band: tuple[float, float], sfreq: float) -> Floats:
    return signal.butter(_BAND_ORDER, band, "bandpass", fs=sfreq, output="sos")


def _low_pass(rates: Rates) -> Floats:
    edge = rates.wide_band[1]
    if edge > 0.45 * rates.sfreq:
        return _NO_SECTIONS
    # 70 dB down by 1.5 times the edge, the lowest frequency that folds into the wide band.
    return signal.ellip(8, 0.05, 70, edge, fs=rates.sfreq, output="sos")


def _notches(rates: Rates, mains: tuple[float, ...]) -> Floats:
    highest = min(1.6 * rates.wide_band[1], rates.sfreq / 2 - _NOTCH_WIDTH / 2)
    lines = sorted({line * harmonic for line in mains for harmonic in range(1, int(highest / line) + 1)})
    notches = [np.concatenate(signal.iirnotch(line, line / _NOTCH_WIDTH, fs=rates.sfreq)) for line in lines]
    return np.array(notches).reshape(-1, 6)
