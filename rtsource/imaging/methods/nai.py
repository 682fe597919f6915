"""The neural activity index: vector power over what sensor noise alone would give."""

from rtsource.arrays import Floats
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.methods.base import Method
from rtsource.imaging.methods.lcmv import vector_power
from rtsource.settings.stages import ImagingSettings


def activity_index(scan: Scan) -> Floats:
    """tr(W'RW) / tr((L'N^-1 L)^-1)."""
    return vector_power(scan) / (scan.sensor_noise * (scan.strengths**-2.0).sum(axis=0))


def method(settings: ImagingSettings) -> Method:
    return Method(activity_index, unit="ratio", prunable=True)
