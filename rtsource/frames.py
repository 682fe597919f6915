"""What the engine makes and the outputs send."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rtsource.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class SourceSpace:
    """The points of a map: `positions` is (points, 3), in metres in the head frame.

    `to_mni` and `to_mri` are 4 x 4 affines from there, in metres. `anatomy` says what they rest on.
    `vertices` are MNE's numbers for the points: one array for a volume, or one a hemisphere.
    """

    positions: Floats
    to_mni: Floats | None = None
    to_mri: Floats | None = None
    anatomy: Literal["sphere", "template", "subject", "unknown"] = "unknown"
    vertices: tuple[Indices, ...] = ()

    @cached_property
    def id(self) -> str:
        micrometres = np.round(self.positions * 1e6).astype("<i8")
        return hashlib.sha256(micrometres.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class Peak:
    """A local maximum of a map."""

    position: tuple[float, float, float]
    value: float


@dataclass(frozen=True)
class RegionValue:
    """`power` is the mean squared dipole moment in the band, in (A m)^2."""

    power: float


@dataclass(frozen=True)
class Quality:
    """How far to trust a frame. `docs/wire-format.md` describes each field."""

    flags: tuple[str, ...]
    rank: int
    scanned: float
    regularization: float
    bad_channels: dict[str, str]


@dataclass(frozen=True, eq=False)
class Frame:
    """One map. `values` is (points,) float32, and NaN where a point was not scanned."""

    seq: int
    timestamp: float
    source_space: str
    method: str
    unit: str
    band: tuple[float, float]
    values: Floats
    peaks: tuple[Peak, ...]
    regions: dict[str, RegionValue]
    quality: Quality
