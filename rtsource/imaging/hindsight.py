"""Finds the gross artifacts in a stretch that is already over, such as the seconds before anything was usual."""

import numpy as np
from scipy import signal

from rtsource.arrays import Floats, Mask
from rtsource.imaging.intrusions import LEAST_SMOOTH
from rtsource.imaging.leadfield import LeadField
from rtsource.preprocessing.artifacts import epoch_powers, gross_epochs
from rtsource.preprocessing.channels import by_type
from rtsource.preprocessing.filters import band_pass
from rtsource.preprocessing.projection import Projection

_EPOCH_SECONDS = 0.125
_FEWEST_EPOCHS = 12
_ROUGH = 30.0  # Times the usual in-band power that no dipole can make. A burst of the brain's own is smooth.
_BEFORE, _AFTER = 1, 2  # Epochs around one that count too: the filters see it late, and it rings on.


def spoiled_in_hindsight(wide: Floats, sfreq: float, band: tuple[float, float], lead: LeadField) -> Mask:
    """For each sample of the wide-band (channels, samples)."""
    length = max(1, round(_EPOCH_SECONDS * sfreq))
    if wide.shape[1] < _FEWEST_EPOCHS * length:
        return np.zeros(wide.shape[1], dtype=bool)
    left = Projection(lead.whitener, by_type(lead.model.kinds))
    gross = gross_epochs(left(wide), length, sfreq, band, lead.model.kinds, lead.usable)
    gross |= _rough_epochs(signal.sosfilt(band_pass(band, sfreq), lead.whitener @ wide), length, lead.n_smooth)
    around = np.convolve(gross, np.ones(_BEFORE + 1 + _AFTER))[_BEFORE : _BEFORE + len(gross)] > 0
    return np.repeat(around, length)[: wide.shape[1]]


def _rough_epochs(in_band: Floats, length: int, n_smooth: int) -> Mask:
    powers = epoch_powers(in_band, length)
    rough, whole = powers[n_smooth:].sum(axis=0), powers.sum(axis=0)
    usual_rough, usual_whole = np.quantile([rough, whole], 1 / 3, axis=1)
    return (rough > _ROUGH * usual_rough) & (rough - usual_rough > (1 - LEAST_SMOOTH) * (whole - usual_whole))
