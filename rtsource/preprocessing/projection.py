"""What a whitener leaves of the sensors' signals, in their own units."""

import numpy as np
from scipy.linalg import null_space

from rtsource.arrays import Floats, Mask


class Projection:
    """Takes out the fields that no map sees: the reference, projectors and bad channels."""

    def __init__(self, whitener: Floats, types: dict[str, Mask]) -> None:
        lengths = np.linalg.norm(whitener, axis=0)
        scales = np.ones(len(lengths))
        for members in types.values():
            scales[members] = lengths[members].max() or 1.0
        removed = null_space(whitener / scales)
        self._fields, self._filters = removed / scales[:, None], removed.T * scales

    def __call__(self, samples: Floats) -> Floats:
        return samples - self._fields @ (self._filters @ samples)
