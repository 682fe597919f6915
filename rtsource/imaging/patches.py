"""The geometry of a scan: compact patches of points, and each point's neighbours."""

import numpy as np
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.frames import SourceSpace
from rtsource.kernels.scan import PATCH

# On a cubic grid, the nearest neighbours share a face, and the others an edge.
FACES, _NEIGHBOURS = 6, 18
_ASKEW = 0.02  # Of a step: a grid from a file is rounded.


class Geometry:
    """`members` is (patches, PATCH) point indices; the last patch repeats points to fill up."""

    def __init__(self, space: SourceSpace) -> None:
        self.space = space
        self.positions = positions = np.ascontiguousarray(space.positions, float)
        n_points = len(positions)
        order = _spatial_order(positions, np.arange(n_points))
        self.members = np.pad(order, (0, -n_points % PATCH), mode="edge").reshape(-1, PATCH)
        self.place_of: Indices = np.argsort(order)
        """Each point's index in the flattened `members`."""
        self.patch_of = self.place_of // PATCH

        ranks = np.minimum(np.arange(2, _NEIGHBOURS + 2), n_points)
        tree = KDTree(positions)
        distances, nearest = tree.query(positions, k=ranks)
        self.neighbours: Indices = np.ascontiguousarray(nearest.T, np.int32)
        """(neighbours, points), nearest first."""
        self.faces = self.neighbours[:FACES]
        self.spacing = float(np.median(distances[:, 0]))

        offsets = positions[self.members] - positions[self.members].mean(axis=1, keepdims=True)
        central = np.einsum("pmx,pmx->pm", offsets, offsets).argmin(axis=1)
        self.centres: Indices = self.members[np.arange(len(central)), central]
        """Each patch's most central point."""
        self.steps, self.beside = _lattice(tree, nearest[:, :FACES], self.spacing)
        """On a cubic grid, its (3, 3) steps, and the (2, 3, points) neighbours one step down and up; -1 for none."""


def _lattice(tree: KDTree, faces: Indices, spacing: float) -> tuple[Floats, Indices]:
    positions = tree.data
    middle = np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()
    steps: list[Floats] = []
    for step in positions[faces[middle]] - positions[middle]:
        if all(abs(step @ other) < _ASKEW * spacing**2 for other in steps):
            steps.append(step)
    if len(steps) != 3 or not np.allclose(np.linalg.norm(steps, axis=1), spacing, rtol=_ASKEW, atol=0):
        return np.zeros((3, 3)), np.full((2, 3, len(positions)), -1)
    shifts = np.multiply.outer([-1, 1], steps)[:, :, None]
    distances, found = tree.query(positions + shifts, distance_upper_bound=_ASKEW * spacing)
    return np.array(steps), np.where(np.isfinite(distances), found, -1)


def _spatial_order(positions: Floats, points: Indices) -> Indices:
    """Halve along the widest axis, at a multiple of PATCH, until only patches remain."""
    if len(points) <= PATCH:
        return points
    here = positions[points]
    widest_first = np.argsort(np.ptp(here, axis=0))
    ordered = points[np.lexsort(here[:, widest_first].T)]
    cut = PATCH * max(1, round(len(points) / (2 * PATCH)))
    return np.concatenate([_spatial_order(positions, ordered[:cut]), _spatial_order(positions, ordered[cut:])])
