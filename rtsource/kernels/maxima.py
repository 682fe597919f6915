"""A map's local maxima, and their places between the grid's points."""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.kernels.kernel import Kernel


@Kernel
def separate_maxima(
    values: Floats, neighbours: Indices, positions: Floats, separation: float, room: Indices, most: int
) -> int:
    """Up to `most` points that none of their (count, points) `neighbours` exceeds, strongest first and well apart.

    They are put at the start of `room`, which has a place for every point. Returns how many there are.
    """
    candidates = np.flatnonzero(~np.isnan(values) & ~(values[neighbours] > values).any(axis=0))
    candidates, count = candidates[np.argsort(-values[candidates], kind="stable")], 0
    while len(candidates) and count < most:
        room[count], count = candidates[0], count + 1
        candidates = candidates[
            np.sum((positions[candidates] - positions[candidates[0]]) ** 2, axis=1) >= separation**2
        ]
    return count


@Kernel
def offsets_of_tops(points: Indices, heights: Floats, beside: Indices, out: Floats) -> None:
    """The (points, 3) steps from these maxima to their tops, along each axis on which they have both neighbours.

    `beside` (2, 3, points) are those one step down and up, or -1. A beamformer's peak falls off as
    1 / (1 + distance^2), so the paraboloid goes through the reciprocals.
    """
    near, heights = beside[:, :, points], heights.astype(float)
    diagonal = np.where(near >= 0, beside[:, :, near], -1)  # (2, 3, 2, 3, points)
    with np.errstate(divide="ignore", invalid="ignore"):
        (down, up), corners = (
            heights[points] / np.where((others >= 0) & (heights[others] > 0), heights[others], np.nan)
            for others in (near, diagonal)
        )
        curvatures = down + up - 2
        known = (np.minimum(down, up) >= 1) & (curvatures > 0) & np.isfinite(curvatures)
        slopes, curvatures = np.where(known, (up - down) / 2, 0).T, np.where(known, curvatures, 1).T
        twists = (corners[1, :, 1] - corners[1, :, 0] - corners[0, :, 1] + corners[0, :, 0]) / 4
    twists = np.where(np.isfinite(twists) & known & known[:, None], twists, 0).T * (1 - np.eye(3))
    hessians = curvatures[:, None] * np.eye(3) + (twists + twists.mT) / 2
    # A ridge may run askew to the grid. Where the paraboloid has no top nearby, each axis is taken alone.
    out[:] = -slopes / curvatures
    has_top = np.linalg.eigvalsh(hessians)[:, 0] > 0
    tops = np.linalg.solve(hessians[has_top], -slopes[has_top, :, None])[..., 0]
    out[has_top] = np.where((np.abs(tops) < 1).all(axis=1, keepdims=True), tops, out[has_top])
