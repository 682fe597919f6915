"""What the engine needs of a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rtsource.arrays import Floats
from rtsource.frames import Source
from rtsource.imaging.scan import Scan
from rtsource.imaging.snapshot import Snapshot


@dataclass(frozen=True)
class Method:
    values: Callable[[Scan], Floats]
    unit: str
    prunable: bool
    """Whether the map peaks where power has risen, which is all that the screen can find."""
    control: Literal["noise", "baseline"] | None = None
    """The N of `Scan.control`, which costs a quarter more a map."""
    signed: bool = False
    """Whether decreases are peaks too."""
    shown: Callable[[Floats], Floats] = lambda values: values
    """From `values`, by which peaks are ranked and judged, to `unit`. It rises with them."""
    discounts_steady: bool = False
    """Whether the steady part of the baseline's rhythms is taken off both sides of the comparison."""
    physical: bool = False
    """Whether it is a unit-gain power. That needs the textbook's filters, and its peaks say nothing about chance."""


class Estimate(NamedTuple):
    values: Floats
    sources: tuple[Source, ...] = ()


@dataclass(frozen=True)
class SlowMethod:
    """One that works from a snapshot: as the main map at up to `most_rate` a second, or beside it."""

    estimate: Callable[[Snapshot], Estimate]
    unit: str
    most_rate: float
    needs_reference: bool = False
    needs_past: bool = True
