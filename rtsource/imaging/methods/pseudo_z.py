"""SAM's pseudo-Z: the power that a scalar filter passes over the noise that it passes."""

from rtsource.arrays import Floats
from rtsource.imaging import forms
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.methods.base import Method
from rtsource.settings import Settings


def over_sensor_noise(scan: Scan) -> Floats:
    """w'Rw / w'Nw, along the orientation that maximises the same ratio for the long window."""
    orientation = forms.best_direction(scan.gain, scan.leakage)
    return forms.along(scan.power, orientation) / (scan.sensor_noise * forms.along(scan.leakage, orientation))


def over_window_noise(scan: Scan) -> Floats:
    """w'Rw / w'(C + I)w at its best orientation: the long window stands in for an unknown noise.

    C alone would rate a weak steady source like a strong one. I alone would take coloured noise for sources.
    """
    return forms.largest_ratio(scan.power, scan.gain + scan.leakage)


def pseudo_z(scan: Scan, settings: Settings) -> Floats:
    return over_sensor_noise(scan) if settings.noise == "sensor" else over_window_noise(scan)


METHOD = Method(pseudo_z, unit="ratio", prunable=True)
