"""What every input yields."""

from typing import NamedTuple

from rtsource.arrays import Floats


class Chunk(NamedTuple):
    """(channels, samples) in SI units, and each sample's time in seconds."""

    samples: Floats
    timestamps: Floats
