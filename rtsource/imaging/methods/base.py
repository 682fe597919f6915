"""What the engine needs of a method."""

from collections.abc import Callable
from dataclasses import dataclass

from rtsource.arrays import Floats
from rtsource.imaging.beamformer import Scan
from rtsource.settings import Settings


@dataclass(frozen=True)
class Method:
    values: Callable[[Scan, Settings], Floats]
    unit: str
    prunable: bool
    """Whether the map peaks where power has risen, which is all that the screen can find."""
