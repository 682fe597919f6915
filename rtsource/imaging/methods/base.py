"""What the engine needs of a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from rtsource.arrays import Floats
from rtsource.imaging.beamformer import Scan


@dataclass(frozen=True)
class Method:
    values: Callable[[Scan], Floats]
    unit: str
    prunable: bool
    """Whether the map peaks where power has risen, which is all that the screen can find."""
    reference: Literal["noise", "baseline"] | None = None
    """The N of `Scan.reference`, which costs a quarter more a map."""
    signed: bool = False
    """Whether decreases are peaks too."""
