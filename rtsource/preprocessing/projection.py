"""What a whitener leaves of the sensors' signals, in their own units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rtsource.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Projection:
    """Takes out the fields that no map sees: the reference, projectors and bad channels.

    They are the orthonormal (channels, fields) `removed`, once each channel is multiplied by its type's scale, and the
    `unseen` channels. Those are kept apart, so that not even rounding lets their junk into the others.
    """

    scales: Floats
    removed: Floats
    unseen: Indices

    @classmethod
    def of(cls, whitener: Floats, types: dict[str, Mask]) -> Self:
        lengths = np.linalg.norm(whitener, axis=0)
        scales, seen = np.ones(len(lengths)), lengths > 0
        for members in types.values():
            scales[members] = lengths[members].max() or 1.0
        removed = np.zeros((len(scales), seen.sum() - len(whitener)))
        if removed.size:
            removed[seen] = np.linalg.qr((whitener / scales)[:, seen].T, "complete")[0][:, len(whitener) :]
        return cls(scales, removed, np.flatnonzero(~seen))

    def without(self, channels: Mask) -> "Projection":
        axes, sizes, _ = np.linalg.svd(self.removed * ~channels[:, None], full_matrices=False)
        unseen = np.union1d(self.unseen, np.flatnonzero(channels))
        (removed := axes[:, sizes > 1e-8])[unseen] = 0
        return Projection(self.scales, removed, unseen)

    def __call__(self, samples: Floats) -> Floats:
        if not (self.removed.size or self.unseen.size):
            return samples
        left = (samples.T - (samples.T @ self._filters) @ self.fields).T
        left[self.unseen] = 0
        return left

    @cached_property
    def _filters(self) -> Floats:
        return self.removed * self.scales[:, None]

    @cached_property
    def fields(self) -> Floats:
        """(fields, channels), in the channels' units."""
        return self.removed.T / self.scales
