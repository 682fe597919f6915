"""What the engine needs of head tracking."""

from typing import Protocol

from rtsource.arrays import Floats, Mask, Mixing
from rtsource.frames import HeadState


class HeadFollower(Protocol):
    tones: tuple[float, ...]
    """The coils' frequencies, which must stay out of the maps."""
    n_rows: int
    """Of a block's last rows, which are for it alone."""
    steadied: Mixing
    """From samples of the head where it is, to those of the head where the lead field has it."""

    @property
    def state(self) -> HeadState: ...

    @property
    def spoils_samples(self) -> bool: ...

    def flags(self, window: float) -> tuple[str, ...]:
        """For a map of the last `window` seconds."""

    def look_through(self, usable: Mask, projected: Floats) -> None:
        """From now on, only at these channels, and not at these (channels, fields)."""

    def take(self, block: Floats, timestamp: float) -> bool:
        """Raw (channels, samples). Returns whether a `renew` is due."""

    def renew(self) -> bool:
        """Returns whether the samples so far have proved to be of another position than they were taken for."""

    def interrupt(self) -> None:
        """The next sample does not follow on the last."""
