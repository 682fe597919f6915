"""What the outlet sends."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import mne

from rtsource.arrays import Floats


class Marker(NamedTuple):
    """`sample` counts from the start of its block. `truth` is JSON, or empty where it is not known."""

    sample: int
    label: str
    truth: str = ""


class Block(NamedTuple):
    """(channels, samples) in SI units."""

    samples: Floats
    markers: list[Marker]


class Signal(Protocol):
    info: mne.Info

    def blocks(self) -> Iterator[Block]:
        """Without end."""
