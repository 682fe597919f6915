"""Separate local maxima of a map."""

from collections.abc import Callable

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


def between_points(points: Indices, heights: Floats, geometry: Geometry) -> Floats:
    """The (points, 3) tops of these maxima, along each axis of a grid on which they have both neighbours.

    A beamformer's peak falls off as 1 / (1 + distance^2), so the paraboloid goes through the reciprocals.
    """
    beside = geometry.beside[:, :, points]
    diagonal = np.where(beside >= 0, geometry.beside[:, :, beside], -1)  # (2, 3, 2, 3, points)
    with np.errstate(divide="ignore", invalid="ignore"):
        (down, up), corners = (
            heights[points] / np.where((near >= 0) & (heights[near] > 0), heights[near], np.nan)
            for near in (beside, diagonal)
        )
        curvatures = down + up - 2
        known = (np.minimum(down, up) >= 1) & (curvatures > 0)
    slopes, curvatures = np.where(known, (up - down) / 2, 0).T, np.where(known, curvatures, 1).T
    twists = np.nan_to_num(corners[1, :, 1] - corners[1, :, 0] - corners[0, :, 1] + corners[0, :, 0]) / 4
    twists = (twists * known * known[:, None]).T * (1 - np.eye(3))
    hessians = curvatures[:, None] * np.eye(3) + (twists + twists.mT) / 2
    # A ridge may run askew to the grid. Where the paraboloid has no top nearby, each axis is taken alone.
    offsets = -slopes / curvatures
    has_top = np.linalg.eigvalsh(hessians)[:, 0] > 0
    tops = np.linalg.solve(hessians[has_top], -slopes[has_top, :, None])[..., 0]
    offsets[has_top] = np.where((np.abs(tops) < 1).all(axis=1, keepdims=True), tops, offsets[has_top])
    return geometry.positions[points] + offsets @ geometry.steps


def peaks_at(
    points: Indices,
    heights: Floats,
    values: Floats,
    geometry: Geometry,
    p_of: Callable[[float], float] | None = None,
) -> tuple[Peak, ...]:
    """`points` are maxima of `heights`, which `p_of` judges. `values` are what the map shows."""
    return tuple(
        Peak(tuple(position), float(values[point]), p_of(float(heights[point])) if p_of else None)
        for point, position in zip(points, between_points(points, heights, geometry).tolist(), strict=True)
    )
