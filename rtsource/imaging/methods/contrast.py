"""The short window against the baseline, both through the same filters: SAM's pseudo-T."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging import forms
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.methods.base import Method
from rtsource.settings import Settings


def difference(scan: Scan) -> Floats:
    """w'(R - R0)w / w'Cw, summed over orientations. Unlike a ratio, it does not level off around a source."""
    return np.einsum("ijp,ijp->p", forms.inverse(scan.gain), scan.power - scan.reference)


def method(settings: Settings) -> Method:
    return Method(difference, unit="difference of ratios", prunable=False, reference="baseline", signed=True)
