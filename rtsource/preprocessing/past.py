"""What cleaning needs to know of the samples that it has let through."""

from typing import Protocol

from rtsource.arrays import Floats


class CleanPast(Protocol):
    """`scatter` is the sum of x x' over the `held` samples, whose weights sum to `count`."""

    count: float
    held: int

    @property
    def scatter(self) -> Floats: ...

    @property
    def energies(self) -> Floats:
        """Its diagonal, which is cheaper."""
