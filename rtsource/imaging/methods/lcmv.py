"""The vector minimum-variance beamformer with unit gain (Hong and Jun 2012, equation 2.2)."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scan import Scan
from rtsource.kernels import forms
from rtsource.settings.stages import ImagingSettings


def vector_power(scan: Scan) -> Floats:
    """tr(W'RW) for W = PL(L'PL)^-1, in (A m)^2."""
    moments = forms.sandwich(forms.inverse(scan.response), scan.power)
    return np.einsum("iip,ip->p", moments, scan.strengths**-2.0)


def method(settings: ImagingSettings) -> Method:
    # Noise in physical units grows with depth, so this map may peak where no power has risen.
    return Method(vector_power, unit="(A m)^2", prunable=False, physical=True)
