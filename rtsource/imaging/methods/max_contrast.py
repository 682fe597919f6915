"""Cheng's (2005) maximum contrast beamformer: the F map of the short window against the baseline."""

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scan import Scan
from rtsource.kernels.scan import largest_ratio
from rtsource.settings.stages import ImagingSettings


def f_statistic(scan: Scan) -> Floats:
    """Equations 3.29 and 3.36: the most that w'Rw / w'R0w reaches over orientations."""
    return largest_ratio(scan.power, scan.control)


def method(settings: ImagingSettings) -> Method:
    # The screen knows nothing of the baseline, against which a weak source may stand out.
    return Method(f_statistic, unit="F", prunable=False, control="baseline")
