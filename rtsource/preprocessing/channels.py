"""Finds broken channels while running, and notices when they have recovered."""

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.kernels.samples import ABSURD, count_unchanged
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.ring import Ring

_FLAT_SECONDS, _FLAT_SAMPLES = 0.1, 12
_MOST_DOUBLINGS = 4
_LOOK_SECONDS = 0.5
_LOUD, _STILL_LOUD = 25.0, 12.0  # Times the median power of the channel's type: to go out, and to stay out.
_ROARING = 200.0  # The same, of its steps from sample to sample.
# A pop or a burst of muscle is an artifact, not a broken channel. Looks come four times a second.
_LOUD_LOOKS, _ROARING_LOOKS = 16, 2
# A source in the head or the eyes, however strong, shows on another channel too.
_SHARED_CORRELATION, _SHARED_POWER = 0.7, 0.05


def by_type(kinds: tuple[str, ...]) -> dict[str, Mask]:
    return {kind: np.array(kinds) == kind for kind in set(kinds)}


def typical(values: Floats, types: dict[str, Mask]) -> Floats:
    """For each channel (the last axis), the median over the channels of its type."""
    medians = np.empty_like(values)
    for members in types.values():
        medians[..., members] = median(values[..., members])[..., None]
    return medians


def median(values: Floats) -> Floats:
    """Along the last axis. On so few values, NumPy's own takes several times longer."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


class ChannelWatch:
    """`faults` holds the reason for each channel that is out, by index."""

    def __init__(self, kinds: tuple[str, ...], rates: Rates) -> None:
        count = len(kinds)
        self.faults: dict[int, str] = {}
        self.usable: Mask = np.ones(count, dtype=bool)
        self.mostly_dead = False
        """Most channels are flat or NaN at once: the amplifier's fault, not theirs."""
        self._types = by_type(kinds)
        self._flat_length = max(_FLAT_SAMPLES, round(_FLAT_SECONDS * rates.sfreq))
        self._last: Floats = np.zeros(count)
        self._unchanged = np.zeros(count, dtype=np.int64)
        self._recent = Ring(count, round(_LOOK_SECONDS * rates.working))
        self._unlooked = -self._recent.length // 2
        self._clean = np.zeros(count, dtype=int)  # Samples that the long window took since the last fault.
        self._loud_looks = np.zeros(count, dtype=int)  # Less the quiet ones since.
        self._roaring_looks = np.zeros(count, dtype=int)  # In a row.
        self._returns = np.zeros(count, dtype=int)

    def repair(self, block: Floats) -> tuple[Floats, bool]:
        """The raw block with each invalid value held at the one before, and whether a whole sample was lost."""
        block, lost = np.asfortranarray(block), False
        if (longest := count_unchanged(block.T, self._last, self._unchanged)) < 0:
            block, lost = self._held_where_invalid(block)
            longest = count_unchanged(block.T, self._last, self._unchanged)
        self.mostly_dead = False
        if longest >= self._flat_length:
            flat = self._unchanged >= self._flat_length
            self.mostly_dead = bool(2 * flat.sum() > len(flat))
            if not self.mostly_dead:
                self._blame(flat, "flat or railed")
        return block, lost

    def _held_where_invalid(self, block: Floats) -> tuple[Floats, bool]:
        invalid = ~(np.abs(block) < ABSURD)
        whole = invalid.mean(axis=0) > 0.5
        self._blame(np.logical_or.reduce(invalid[:, ~whole], axis=1), "NaN")
        held, rows = block.copy(order="F"), np.flatnonzero(invalid.any(axis=1))
        newest_valid = np.maximum.accumulate(~invalid[rows] * np.arange(1, block.shape[1] + 1), axis=1)
        held[rows] = np.take_along_axis(np.column_stack([self._last[rows], block[rows]]), newest_valid, axis=1)
        return held, bool(whole.any())

    def observe(self, wide: Floats) -> None:
        self._recent.store(wide)
        self._unlooked += wide.shape[1]
        if self._unlooked >= self._recent.length // 2:
            self._unlooked = 0
            self._blame(self._noisy(self._recent.ordered()), "noisy")

    def take_back(self, admitted: int, needed: int) -> int | None:
        """Count samples into the long window. If channels return, how many of its samples are clean for them.

        One that has failed before waits twice as long each time, so a loose contact does not flicker.
        """
        if not self.faults:
            return None
        self._clean += admitted
        returning = [channel for channel in self.faults if self._clean[channel] >= needed << self._returns[channel]]
        for channel in returning:
            del self.faults[channel]
            self.usable[channel] = True
            self._returns[channel] = min(self._returns[channel] + 1, _MOST_DOUBLINGS)
        return int(self._clean[returning].min()) if returning else None

    def _noisy(self, recent: Floats) -> Mask:
        if (eeg := self._types.get("eeg")) is not None:
            recent[eeg] -= median(recent[eeg].T)
        loudness = self._loudness(recent)
        loud = loudness > np.where(self.usable, _LOUD, _STILL_LOUD)
        if len(suspects := np.flatnonzero(loud)):
            courses = recent / (np.linalg.norm(recent, axis=1, keepdims=True) + 1e-300)
            shared = np.abs(courses[suspects] @ courses.T) > _SHARED_CORRELATION
            shared &= self.usable & (loudness > _SHARED_POWER * loudness[suspects, None])
            shared[np.arange(len(suspects)), suspects] = False
            loud[suspects] = ~shared.any(axis=1)
        roaring = loud & (loud.any() and self._loudness(np.diff(recent[:, recent.shape[1] // 2 - 1 :])) > _ROARING)
        self._loud_looks = np.minimum(np.maximum(self._loud_looks + 2 * loud - 1, 0), _LOUD_LOOKS)
        self._roaring_looks = (self._roaring_looks + 1) * roaring
        return loud & (~self.usable | (self._loud_looks == _LOUD_LOOKS) | (self._roaring_looks >= _ROARING_LOOKS))

    def _loudness(self, samples: Floats) -> Floats:
        power = np.einsum("cs,cs->c", samples, samples)
        return power / (typical(power, self._types) + 1e-300)

    def _blame(self, channels: Mask, reason: str) -> None:
        for channel in np.flatnonzero(channels).tolist():
            # A channel that hits its rail is briefly loud too; the lasting cause is the one to report.
            if self.faults.get(channel, "noisy") == "noisy":
                self.faults[channel] = reason
            self.usable[channel] = False
            self._clean[channel] = 0
