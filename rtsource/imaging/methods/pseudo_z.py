"""SAM's pseudo-Z: the power that a scalar filter passes over the noise that it passes."""

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scan import Scan
from rtsource.kernels import forms
from rtsource.kernels.scan import largest_ratio
from rtsource.settings.stages import ImagingSettings


def over_sensor_noise(scan: Scan) -> Floats:
    """w'Rw / w'Nw, along the orientation that maximises the same ratio for the long window."""
    orientation = forms.best_direction(scan.response, scan.control)
    return forms.along(scan.power, orientation) / forms.along(scan.control, orientation)


def over_window_noise(scan: Scan) -> Floats:
    """w'Rw / w'Cw at its best orientation: the loaded long window stands in for an unknown noise."""
    return largest_ratio(scan.power, scan.response)


def method(settings: ImagingSettings) -> Method:
    if settings.noise == "sensor":
        return Method(over_sensor_noise, unit="ratio", prunable=True, control="noise")
    return Method(over_window_noise, unit="ratio", prunable=True)
