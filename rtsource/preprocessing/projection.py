"""What a whitener leaves of the sensors' signals, in their own units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import null_space, orth

from rtsource.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Projection:
    """Takes out the fields that no map sees: the reference, projectors and bad channels.

    They are the orthonormal (channels, fields) `removed`, once each channel is multiplied by its type's scale.
    """

    scales: Floats
    removed: Floats

    @classmethod
    def of(cls, whitener: Floats, types: dict[str, Mask]) -> Self:
        lengths = np.linalg.norm(whitener, axis=0)
        scales = np.ones(len(lengths))
        for members in types.values():
            scales[members] = lengths[members].max() or 1.0
        is_whole = whitener.shape[0] == whitener.shape[1]
        return cls(scales, np.empty((len(scales), 0)) if is_whole else null_space(whitener / scales))

    def without(self, channels: Mask) -> "Projection":
        alone = np.equal.outer(np.arange(len(channels)), np.flatnonzero(channels))
        return Projection(self.scales, orth(np.hstack([self.removed, alone]), rcond=1e-8))

    def __call__(self, samples: Floats) -> Floats:
        if not self.removed.size:
            return samples
        return (samples.T - (samples.T @ self._filters) @ self._fields).T

    @cached_property
    def _filters(self) -> Floats:
        return self.removed * self.scales[:, None]

    @cached_property
    def _fields(self) -> Floats:
        return self.removed.T / self.scales
