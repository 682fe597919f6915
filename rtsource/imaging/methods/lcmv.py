"""The vector minimum-variance beamformer with unit gain (Hong and Jun 2012, equation 2.2)."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging import forms
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.methods.base import Method


def vector_power(scan: Scan) -> Floats:
    """tr(W'RW) for W = PL(L'PL)^-1, in (A m)^2."""
    moments = forms.sandwich(forms.inverse(scan.gain), scan.power)
    return np.einsum("iip,ip->p", moments, scan.strengths**-2.0)


# Noise in physical units grows with depth, so this map may peak where no power has risen.
METHOD = Method(lambda scan, _: vector_power(scan), unit="(A m)^2", prunable=False)
