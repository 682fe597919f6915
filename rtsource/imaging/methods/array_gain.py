"""The array-gain beamformer: a scalar filter whose gain is the length of the whitened lead field."""

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scan import Scan
from rtsource.kernels import forms
from rtsource.settings.stages import ImagingSettings


def array_gain_power(scan: Scan) -> Floats:
    """w'Rw for w = Pl |l| / l'Pl, along the orientation with the most long-window output."""
    norms = scan.overlaps
    orientation = forms.best_direction(norms, scan.response)
    power = forms.along(scan.power, orientation) * forms.along(norms, orientation)
    return power / (scan.sensor_noise * forms.along(scan.response, orientation) ** 2)


def method(settings: ImagingSettings) -> Method:
    return Method(array_gain_power, unit="ratio", prunable=True)
