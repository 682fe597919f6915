"""Finds the gross artifacts in a stretch that is already over, such as the seconds before anything was usual."""

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.imaging.intrusions import LEAST_SMOOTH
from rtsource.imaging.leadfield import LeadField
from rtsource.preprocessing.artifacts import epoch_powers, gross_epochs, lower_third, watched_bands
from rtsource.preprocessing.filters import CausalFilter, band_pass

_EPOCH_SECONDS = 0.125
_FEWEST_EPOCHS = 12
_EPOCHS_AT_ONCE = 4
_ROUGH = 30.0  # Times the usual in-band power that no dipole can make. A burst of the brain's own is smooth.
_BEFORE, _AFTER = 1, 2  # Epochs around one that count too: the filters see it late, and it rings on.


class Hindsight:
    """It may `read` the wide-band (channels, samples) while they grow, which leaves little to do at their end."""

    def __init__(self, n_channels: int, sfreq: float, band: tuple[float, float]) -> None:
        self._length = max(1, round(_EPOCH_SECONDS * sfreq))
        self._outside = [CausalFilter(sections, n_channels) for sections in watched_bands(band, sfreq)]
        self._inside = CausalFilter(band_pass(band, sfreq), n_channels)
        self._powers: list[Floats] = []  # Each (filters outside the band, channels, epochs).
        self._in_band: list[Floats] = []  # Each (2, epochs): the rough power, and all of it.
        self._read = 0

    def read(self, wide: Floats, lead: LeadField, most: float = np.inf) -> None:
        """Go on by about the `most` samples."""
        step, limit = _EPOCHS_AT_ONCE * self._length, self._read + most
        while self._read + step <= wide.shape[1] and self._read < limit:
            self._take(wide[:, self._read : self._read + step], lead)

    def spoiled(self, wide: Floats, lead: LeadField) -> Mask:
        """For each sample, once they are all there."""
        if wide.shape[1] < _FEWEST_EPOCHS * self._length:
            return np.zeros(wide.shape[1], dtype=bool)
        self.read(wide, lead)
        if self._read < wide.shape[1]:
            self._take(wide[:, self._read :], lead)
        rough, whole = in_band = np.hstack(self._in_band)
        usual_rough, usual_whole = lower_third(in_band)
        gross = (rough > _ROUGH * usual_rough) & (rough - usual_rough > (1 - LEAST_SMOOTH) * (whole - usual_whole))
        for powers in np.concatenate(self._powers, axis=2):
            gross |= gross_epochs(powers, lead.model.kinds, lead.usable)
        around = np.convolve(gross, np.ones(_BEFORE + 1 + _AFTER))[_BEFORE : _BEFORE + len(gross)] > 0
        return np.repeat(around, self._length)[: wide.shape[1]]

    def _take(self, part: Floats, lead: LeadField) -> None:
        block = np.asfortranarray(part, float)
        self._read += block.shape[1]
        self._powers.append(np.array([epoch_powers(lead.left(own(block)), self._length) for own in self._outside]))
        powers = epoch_powers(lead.whitener @ self._inside(block), self._length)
        self._in_band.append(np.array([powers[lead.n_smooth :].sum(axis=0), powers.sum(axis=0)]))
