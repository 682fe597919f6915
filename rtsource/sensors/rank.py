"""Finds the dimensions that cleaning upstream, such as MaxFilter or ICA, has emptied, and follows them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from rtsource.arrays import Floats, Mask
from rtsource.sensors.selection import FEWEST_CHANNELS

SAMPLES_PER_CHANNEL = 1.5  # Fewer samples than channels cannot show that a dimension is empty.
# Real noise falls smoothly from one singular value to the next; a removed dimension falls off a cliff.
_CLIFF = 20.0
_STRETCH_SECONDS = 2.35  # Out of step with the whole seconds at which other stages renew.
_FEWEST_SAMPLES = 100  # With few channels, the least singular value needs more to be steady.


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Of the `alive` channels, each over its spread: the `axes`, of which the first `rank` hold data.

    The weakest of those has the variance `least`. A dead channel keeps its dimension, since it may recover.
    """

    alive: Mask
    spreads: Floats
    axes: Floats
    rank: int
    least: float

    @classmethod
    def of(cls, samples: Floats, usable: Mask | bool = True) -> Self | None:
        """From (channels, samples); None if too few channels are alive. Scaled alike, loud ones make no cliff."""
        samples = samples[:, informative(samples)]
        alive = _alive(samples) & usable
        if alive.sum() < FEWEST_CHANNELS:
            return None
        centred = samples[alive] - samples[alive].mean(axis=1, keepdims=True)
        spreads = centred.std(axis=1, keepdims=True)
        axes, values, _ = np.linalg.svd(centred / spreads, full_matrices=False)
        rank = rank_at_cliff(values[: samples.shape[1] - 1], len(centred)) or len(centred)
        return cls(alive, spreads, axes, rank, float(values[:rank][-1] ** 2) / samples.shape[1])

    @property
    def emptied(self) -> int:
        return int(self.alive.sum()) - self.rank

    @property
    def is_certain(self) -> bool:
        """With fewer samples than channels, an empty dimension may have gone unseen."""
        return self.axes.shape[1] == len(self.axes)

    def fields(self) -> Floats | None:
        """(channels, dimensions) that span the data; None if it fills all of its space."""
        if not self.emptied:
            return None
        fields = np.zeros((len(self.alive), self.rank))
        fields[self.alive] = self.axes[:, : self.rank] * self.spreads
        return np.hstack([fields, np.eye(len(self.alive))[:, ~self.alive]])

    def describes(self, samples: Floats, usable: Mask) -> bool:
        """A cheap test, with no decomposition: no axis has come near to changing sides.

        Data that fills its space may have lost or regained channels.
        """
        alive = _alive(samples) & usable
        is_same = np.array_equal(alive, self.alive)
        if not self.is_certain or not (is_same or (not self.emptied and alive.sum() >= FEWEST_CHANNELS)):
            return False
        scaled = samples.T.compress(alive, axis=1).T
        scaled -= scaled.mean(axis=1, keepdims=True)
        scaled /= self.spreads if is_same else scaled.std(axis=1, keepdims=True)
        edge = self.least * samples.shape[1] / _CLIFF
        if self.emptied:
            scaled = self.axes.T @ scaled
            if np.sum(scaled[self.rank :] ** 2, axis=1).max() > edge:
                return False
            scaled = scaled[: self.rank]
        scatter = scaled @ scaled.T
        np.fill_diagonal(scatter, scatter.diagonal() - edge)
        return lapack.dpotrf(scatter.T, lower=True, overwrite_a=True)[1] == 0


class RankChange(NamedTuple):
    """It is `upstream` if the cleaning there has changed, and not just a first guess or a channel."""

    occupancy: Occupancy
    grew: bool
    upstream: bool


class RankWatch:
    """Looks at a stretch of samples every few seconds. A rank grows at once, and shrinks when two stretches agree."""

    def __init__(self, first: Occupancy | None, n_channels: int, sfreq: float) -> None:
        self._known = first
        self._is_guess = True
        self._proposed: int | None = None
        self._stretch = np.empty((n_channels, max(_FEWEST_SAMPLES, int(SAMPLES_PER_CHANNEL * n_channels))), order="F")
        self._stride = max(1, round(_STRETCH_SECONDS * sfreq / self._stretch.shape[1]))
        self._filled = self._seen = 0

    def observe(self, block: Floats) -> None:
        taken = block[:, -self._seen % self._stride :: self._stride]
        self._seen += block.shape[1]
        room = self._stretch[:, self._filled : self._filled + taken.shape[1]]
        room[:] = taken[:, : room.shape[1]]
        self._filled += room.shape[1]

    @property
    def is_due(self) -> bool:
        return bool(self._filled == self._stretch.shape[1])

    def look(self, usable: Mask) -> RankChange | None:
        kept = informative(self._stretch)
        self._filled = int(kept.sum()) % len(kept)
        if kept.all():
            return self._judge(usable)
        self._stretch[:, : self._filled] = self._stretch[:, kept]
        return None

    def _judge(self, usable: Mask) -> RankChange | None:
        known, is_guess, proposed, self._proposed = self._known, self._is_guess, self._proposed, None
        if known and not is_guess and known.describes(self._stretch, usable):
            return None
        if (found := Occupancy.of(self._stretch, usable)) is None:
            return None
        more = found.emptied - (known.emptied if known else 0)
        if more > 0 and not is_guess and found.emptied != proposed:
            self._proposed = found.emptied
            return None
        self._known, self._is_guess = found, False
        if not more and not (known and found.emptied and _lies_outside(found, known)):
            return None
        dead = int(np.sum(~(found.alive & known.alive))) if known else 0
        by_channels = bool(dead) and abs(more) <= dead
        return RankChange(found, more <= 0 and not by_channels, not (is_guess or by_channels))


def _lies_outside(found: Occupancy, known: Occupancy) -> bool:
    """Whether as many dimensions are empty as before, but other ones."""
    if not np.array_equal(found.alive, known.alive):
        return False
    fields = np.linalg.qr(found.axes[:, : found.rank] * found.spreads / known.spreads)[0]
    inside = known.axes[:, : known.rank]
    return bool(np.sum((fields - inside @ (inside.T @ fields)) ** 2) > 0.1)


def informative(samples: Floats) -> Mask:
    """Not those that are mostly NaN, nor those that repeat the one before, as an amplifier's leading zeros do."""
    finite = np.isfinite(samples)
    mask = np.ones(samples.shape[1], dtype=bool)
    if not finite.all():
        mask, samples = finite.mean(axis=0) > 0.5, np.where(finite, samples, 0.0)
    mask[1:] &= (samples[:, 1:] != samples[:, :-1]).any(axis=0)
    return mask


def _alive(samples: Floats) -> Mask:
    if not samples.size:
        return np.zeros(len(samples), dtype=bool)
    with np.errstate(invalid="ignore", over="ignore"):
        return (samples != samples[:, :1]).any(axis=1) & np.isfinite(np.einsum("cs,cs->c", samples, samples))


def rank_at_cliff(spread: Floats, full: int) -> int | None:
    """The first few values are passed over: a cliff there is a strong artifact, not an empty dimension."""
    lowest = max(FEWEST_CHANNELS - 1, full // 8)
    floored = np.maximum(spread, 1e-10 * spread[0] + 1e-300)
    cliffs = np.flatnonzero(floored[lowest - 1 : -1] > _CLIFF * floored[lowest:])
    return lowest + int(cliffs[0]) if len(cliffs) else None
