"""A time course's envelope and phase in a band, by a least-squares complex FIR filter (cFIR)."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from rtsource.arrays import Floats
from rtsource.preprocessing.filters import Rates, wide_band
from rtsource.settings.stages import SignalSettings

_LONGEST_SECONDS = 1.0
_RESOLUTION = 2.5  # The length times the band's width. Real alpha is followed no better by a longer filter.
_RHYTHM_OVER_BACKGROUND = 1.5  # In the spectrum that weights the errors. More shortens the lag, and adds noise.
_FLOOR = 1e-4  # Keeps the filter from boosting what the wide-band filter has taken out.
_FREQUENCIES_A_TAP = 32


def envelope_taps(settings: SignalSettings, rates: Rates) -> Floats:
    """(2, taps): the real and the imaginary part, oldest sample first."""
    return _design(settings.band, settings.envelope_delay, rates, settings.mains)


def envelopes_and_phases(courses: Floats, taps: Floats) -> tuple[Floats, Floats]:
    """Of (regions, samples), whose first samples only fill the filter."""
    real, imaginary = (sliding_window_view(courses, taps.shape[1], axis=1) @ taps.T).transpose(2, 0, 1)
    return np.hypot(real, imaginary), np.arctan2(imaginary, real)


@lru_cache
def _design(band: tuple[float, float], delay: float, rates: Rates, mains: tuple[float, ...]) -> Floats:
    """Minimises the sum of S |H F - T|^2 over frequency.

    T gives the band's analytic signal `delay` later. H is the wide-band filter, whose own lag is so undone. S is a 1/f
    spectrum with a rhythm in the band.
    """
    middle, width = sum(band) / 2, band[1] - band[0]
    seconds = min(_LONGEST_SECONDS, max(_RESOLUTION / width, 2 / middle, 3 * delay))
    count = max(3, round(seconds * rates.working))
    size = max(_FREQUENCIES_A_TAP * count, min(2**18, round(16 * rates.working / width)))
    frequencies = np.append(np.fft.fftfreq(size, 1 / rates.working), middle)
    before = signal.sosfreqz(wide_band(rates, mains), frequencies, fs=rates.sfreq)[1]
    target = 2 * ((band[0] <= frequencies) & (frequencies <= band[1])) * np.exp(-2j * np.pi * frequencies * delay)
    rhythm = np.exp(-0.5 * ((np.abs(frequencies) - middle) / (width / 4)) ** 2)
    spectrum = (1 + _RHYTHM_OVER_BACKGROUND * rhythm) / np.maximum(np.abs(frequencies), rates.wide_band[0])
    own = np.fft.ifft((spectrum * (np.abs(before) ** 2 + _FLOOR))[:size])[:count].real
    taps = linalg.solve_toeplitz(own, np.fft.ifft((spectrum * before.conj() * target)[:size])[:count])
    # A steady rhythm in the middle of the band then reads its very amplitude and phase.
    taps *= target[-1] / (before[-1] * taps @ np.exp(-2j * np.pi * middle * np.arange(count) / rates.working))
    return np.array([taps.real[::-1], taps.imag[::-1]])
