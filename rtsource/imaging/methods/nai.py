"""The neural activity index: vector power over what sensor noise alone would give."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Method
from rtsource.imaging.methods.lcmv import vector_power
from rtsource.imaging.scan import Scan
from rtsource.kernels import forms
from rtsource.settings.stages import ImagingSettings


def activity_index(scan: Scan) -> Floats:
    """tr(W'RW) / tr((L'N^-1 L)^-1)."""
    noise = np.einsum("iip,ip->p", forms.inverse(scan.overlaps), scan.strengths**-2.0)
    return vector_power(scan) / (scan.sensor_noise * noise)


def method(settings: ImagingSettings) -> Method:
    return Method(activity_index, unit="ratio", prunable=True)
