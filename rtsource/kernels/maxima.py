"""A map's local maxima, and their places between the grid's points."""

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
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
def mark_surroundings(points: Indices, n_wide: int, faces: Indices, patch_of: Indices, marked: Mask) -> None:
    """Mark the patches of the points' (count, points) neighbours `faces`, and for the first `n_wide` of theirs too."""
    marked[patch_of[faces[:, points]]] = marked[patch_of[faces[:, faces[:, points[:n_wide]]]]] = True


@Kernel
def keep_surrounded(points: Indices, faces: Indices, patch_of: Indices, marked: Mask, out: Indices) -> int:
    """Put the first point, and those whose `faces` all lie in marked patches, first in `out`. Returns how many."""
    kept = points[marked[patch_of[faces[:, points]]].all(axis=0) | (np.arange(len(points)) == 0)]
    out[: len(kept)] = kept
    return len(kept)


@Kernel
def find_tops(points: Indices, heights: Floats, beside: Indices, positions: Floats, steps: Floats, out: Floats) -> None:
    """The (points, 3) tops of these maxima, along each of the grid's `steps` on which they have both neighbours.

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
    out[:] = positions[points] + out @ steps
