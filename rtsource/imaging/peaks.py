"""Separate local maxima of a map."""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.frames import Peak
from rtsource.imaging.patches import Geometry

_SEPARATION = 0.015  # m
# Comparing with the nearest neighbours first leaves few points to compare with the rest.
_STAGES = (slice(0, 2), slice(2, 6), slice(6, None))


def local_maxima(values: Floats, geometry: Geometry, most: int) -> Indices:
    """Up to `most` points that no scanned neighbour exceeds, strongest first and well apart."""
    candidates = np.flatnonzero(~np.isnan(values))
    for stage in _STAGES:
        around = values.take(geometry.neighbours[stage].take(candidates, axis=1))
        candidates = candidates[~(around > values.take(candidates)).any(axis=0)]
    candidates = candidates[np.argsort(-values[candidates], kind="stable")]
    chosen: list[int] = []
    while len(candidates) and len(chosen) < most:
        chosen.append(candidates[0])
        offsets = geometry.positions[candidates] - geometry.positions[candidates[0]]
        candidates = candidates[np.einsum("px,px->p", offsets, offsets) >= _SEPARATION**2]
    return np.array(chosen, dtype=np.intp)


def peaks_at(points: Indices, values: Floats, geometry: Geometry) -> tuple[Peak, ...]:
    return tuple(Peak(tuple(geometry.positions[point].tolist()), float(values[point])) for point in points)
