"""What a head model needs of a conductor."""

from collections.abc import Callable
from typing import Protocol

from rtsource.arrays import Floats
from rtsource.sensors.selection import Sensors

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


class Conductor(Protocol):
    def gain(self, sensors: Sensors, points: Floats, progress: Progress) -> Floats:
        """(points, columns, channels) float32: the fields of 1 A m along each axis, or along fixed normals."""

    def require_fits(self, sensors: Sensors) -> None:
        """Refuse MEG sensors that cannot be where they are said to be."""
