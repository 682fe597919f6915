"""Causal filters whose state carries from one block to the next."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import signal

from rtsource import limits
from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.kernels.kernel import LINE, aligned
from rtsource.kernels.samples import run_sections
from rtsource.limits import require_within
from rtsource.settings.stages import SignalSettings

GUARD = 1.5  # A band's edges are moved out by this factor, for what lies outside it to hold none of its rhythms.
_OVERSAMPLING = 2.5  # Working rate over the wide band's upper edge.
_BAND_ORDER, _HIGH_PASS_ORDER = 3, 2
_NOTCH_WIDTH, _TONE_WIDTH = 3.0, 8.0  # Hz. A movement spreads a coil's tone.
_MOST_DECIMATION = 1000
_NO_SECTIONS = np.empty((0, 6))


@dataclass(frozen=True)
class Rates:
    """The input rate, the decimation, and the wide band that fits both."""

    sfreq: float
    decimation: int
    wide_band: tuple[float, float]

    @classmethod
    def plan(cls, sfreq: float, settings: SignalSettings) -> Self:
        require_within(sfreq, limits.SAMPLE_RATE, "Hz", "decimate at the sender")
        edges = [edge for band in settings.possible_bands for edge in band]
        low, high = min(edges), max(edges)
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
        decimation = int(np.clip(sfreq / max(_OVERSAMPLING * wide_high, settings.rate), 1, _MOST_DECIMATION))
        short_samples = settings.short_window * sfreq / decimation
        require_within(
            short_samples, limits.SHORT_WINDOW_SAMPLES, "samples in the short window", "shorten short_window"
        )
        return cls(sfreq, decimation, (wide_low, min(wide_high, sfreq / 2)))

    @cached_property
    def working(self) -> float:
        """Samples a second after decimation."""
        return self.sfreq / self.decimation

    def require_room(self, seconds: float, n_channels: int, setting: str) -> None:
        require_within(
            seconds * self.working * n_channels, limits.WINDOW_VALUES, "values in a window", f"shorten {setting}"
        )

    @cached_property
    def independent_share(self) -> float:
        """Independent samples (twice the bandwidth times the duration) per working sample."""
        return 2 * (self.wide_band[1] - self.wide_band[0]) / self.working


class CausalFilter:
    """Second-order sections along the rows of (channels, samples) blocks, keeping every `decimation`-th output."""

    def __init__(self, sections: Floats, n_channels: int, decimation: int = 1, from_first_sample: bool = False) -> None:
        """`from_first_sample` subtracts that sample: an amplifier's offset would enter as a step and ring."""
        self._offset: Floats | None = None if from_first_sample else np.zeros(n_channels)
        self._sections = np.array(sections, order="C")
        self._decimation = decimation
        self._n_channels = n_channels
        self._state = aligned((len(sections), 2, n_channels + -n_channels % (LINE // 8)), float)
        self._state[:] = 0

    def __call__(self, block: Floats) -> Floats:
        """`block` holds a whole number of decimation steps; the last sample of each is kept."""
        rows = np.ascontiguousarray(block.T, float)
        if self._offset is None:
            self._offset = rows[0].copy()
        out = np.empty((len(rows) // self._decimation, self._n_channels))
        run_sections(self._sections, self._state, self._offset, rows, self._decimation, out)
        return out.T

    def mixed(self, mix: Callable[[Floats], Floats]) -> "CausalFilter":
        """One that goes on as if its (channels, samples) had always passed this linear function."""
        state = mix(self._state[:, :, : self._n_channels].reshape(-1, self._n_channels).T)
        other = CausalFilter(self._sections, len(state), self._decimation)
        other._state[:, :, : len(state)] = state.T.reshape(-1, 2, len(state))
        return other


def filtered(sections: Floats, samples: Floats) -> Floats:
    """(channels, samples), from rest."""
    return CausalFilter(sections, len(samples))(samples)


def wide_band(rates: Rates, mains: tuple[float, ...], tones: tuple[float, ...] = ()) -> Floats:
    """High-pass, notches for the mains and for the tones of coils on the head, and anti-alias low-pass."""
    high_pass = signal.butter(_HIGH_PASS_ORDER, rates.wide_band[0], "highpass", fs=rates.sfreq, output="sos")
    return np.vstack(
        [high_pass, _mains_notches(rates, mains), _notches(tones, rates.sfreq, _TONE_WIDTH), _low_pass(rates)]
    )


def as_if_filtered(wide: Floats, sfreq: float, old_band: tuple[float, float], rates: Rates) -> Floats:
    """Wide-band (channels, samples) as other `rates` would have given them, wherever both wide bands reach."""
    if np.allclose([sfreq, *old_band], [rates.working, *rates.wide_band], rtol=1e-3):
        return wide
    frequencies = np.fft.rfftfreq(wide.shape[1], 1 / sfreq)
    old, new = (
        frequencies ** (2 * _HIGH_PASS_ORDER) + low ** (2 * _HIGH_PASS_ORDER)
        for low in (old_band[0], rates.wide_band[0])
    )
    gains = np.sqrt(np.minimum(old / new, 2.0)) * (frequencies <= rates.wide_band[1])
    return np.fft.irfft(
        np.fft.rfft(wide, norm="forward") * gains, round(wide.shape[1] * rates.working / sfreq), norm="forward"
    )


@lru_cache
def band_pass(band: tuple[float, float], sfreq: float) -> Floats:
    return signal.butter(_BAND_ORDER, band, "bandpass", fs=sfreq, output="sos")


@lru_cache
def band_stop(band: tuple[float, float], sfreq: float) -> Floats:
    """40 dB down right up to the band's edges, so that what passes says nothing of a rhythm in the band."""
    return signal.cheby2(4, 40, band, "bandstop", fs=sfreq, output="sos")


def _low_pass(rates: Rates) -> Floats:
    edge = rates.wide_band[1]
    if edge > 0.45 * rates.sfreq:
        return _NO_SECTIONS
    # 70 dB down by 1.5 times the edge, the lowest frequency that folds into the wide band.
    return signal.ellip(8, 0.05, 70, edge, fs=rates.sfreq, output="sos")


def _mains_notches(rates: Rates, mains: tuple[float, ...]) -> Floats:
    highest = min(1.6 * rates.wide_band[1], rates.sfreq / 2 - _NOTCH_WIDTH / 2)
    lines = sorted({line * harmonic for line in mains for harmonic in range(1, int(highest / line) + 1)})
    return _notches(lines, rates.sfreq, _NOTCH_WIDTH)


def _notches(frequencies: Iterable[float], sfreq: float, width: float) -> Floats:
    sections = [np.concatenate(signal.iirnotch(own, own / width, fs=sfreq)) for own in frequencies]
    return np.array(sections).reshape(-1, 6)
