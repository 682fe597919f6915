"""Dynamic imaging of coherent sources (Cheng 2005, section 3.3.2), with real filters."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.pseudo_z import over_sensor_noise
from rtsource.imaging.snapshot import Snapshot
from rtsource.kernels import forms
from rtsource.settings.stages import ImagingSettings


def welch_coefficients(samples: Floats, snapshot: Snapshot) -> Any:
    """The band's Fourier coefficients of Hann segments, a short window long, overlapping by half: (rows, all)."""
    sfreq, (low, high) = snapshot.rates.working, snapshot.settings.band
    recent = np.atleast_2d(samples)[:, snapshot.recent]
    length = min(recent.shape[1], round(snapshot.settings.short_window * sfreq))
    segments = sliding_window_view(recent, length, axis=1)[:, :: -max(1, length // 2)]
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    distances = np.abs(frequencies - np.clip(frequencies, low, high))
    taper = np.hanning(length)
    coefficients = np.fft.rfft(segments * taper)[:, :, distances <= distances.min() + 1e-9].reshape(len(recent), -1)
    return coefficients * np.sqrt(2 / (sfreq * (taper @ taper) * coefficients.shape[1]))


def real_spectrum(coefficients: Any) -> Floats:
    """The real part of the cross-spectral density, averaged over the band."""
    return coefficients.real @ coefficients.real.T + coefficients.imag @ coefficients.imag.T


def power(snapshot: Snapshot) -> Estimate:
    """Equation 3.63, over the noise that the filter passes."""
    spectrum = real_spectrum(welch_coefficients(snapshot.wide, snapshot))
    inverse = snapshot.band_inverse(spectrum, snapshot.independent_samples)
    noise = np.linalg.inv(snapshot.noise[0].T @ snapshot.noise[0])
    return Estimate(over_sensor_noise(snapshot.scan(spectrum, noise, inverse)))


def coherence(snapshot: Snapshot) -> Estimate:
    """Equation 3.66, along the orientation with the largest cross-spectrum."""
    coefficients, (reference,) = (welch_coefficients(rows, snapshot) for rows in (snapshot.wide, snapshot.reference))
    spectrum = real_spectrum(coefficients)
    cross = coefficients @ reference.conj() / np.linalg.norm(reference)
    scan = snapshot.scan(
        real_spectrum(cross[:, None]), spectrum, snapshot.band_inverse(spectrum, snapshot.independent_samples)
    )
    orientation = forms.best_direction(scan.power, forms.product(scan.response, scan.response))
    return Estimate(forms.along(scan.power, orientation) / forms.along(scan.control, orientation))


def method(settings: ImagingSettings) -> SlowMethod:
    return SlowMethod(power, unit="ratio per Hz", most_rate=4)


def coherence_method(settings: ImagingSettings) -> SlowMethod:
    return SlowMethod(coherence, unit="coherence", most_rate=4, needs_reference=True)
