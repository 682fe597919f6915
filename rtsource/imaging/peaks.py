"""Separate local maxima of a map."""

from collections.abc import Callable

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.frames import Peak
from rtsource.imaging.patches import Geometry
from rtsource.kernels.maxima import find_tops, separate_maxima

_SEPARATION = 0.015  # m


def local_maxima(values: Floats, geometry: Geometry, most: int) -> Indices:
    """Up to `most` points that no scanned neighbour exceeds, strongest first and well apart."""
    room, heights = np.empty(len(values), dtype=np.int64), np.ascontiguousarray(values, float)
    return room[: separate_maxima(heights, geometry.neighbours, geometry.positions, _SEPARATION, room, most)].copy()


def between_points(points: Indices, heights: Floats, geometry: Geometry) -> Floats:
    """The (points, 3) tops of these maxima."""
    tops = np.empty((len(points), 3))
    find_tops(points, np.ascontiguousarray(heights, float), geometry.beside, geometry.positions, geometry.steps, tops)
    return tops


def peaks_at(
    points: Indices,
    heights: Floats,
    values: Floats,
    geometry: Geometry,
    p_of: Callable[[float], float] | None = None,
) -> tuple[Peak, ...]:
    """`points` are maxima of `heights`, which `p_of` judges. `values` are what the map shows."""
    positions, shown = between_points(points, heights, geometry).tolist(), values[points].tolist()
    chances = [p_of(height) if p_of else None for height in heights[points].tolist()]
    return tuple(map(Peak, map(tuple, positions), shown, chances))
