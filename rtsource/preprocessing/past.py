"""What cleaning needs to know of the samples that it has let through."""

from typing import Protocol

from rtsource.arrays import Floats


class CleanPast(Protocol):
    """`scatter` is the sum of x x' over the `held` samples, whose weights sum to `count`."""

    scatter: Floats
    count: float
    held: int
