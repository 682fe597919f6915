"""A head as tetrahedra, each of one tissue."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from typing import Self, get_args

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices, Mask
from rtsource.settings.values import Tissue

TISSUES: tuple[Tissue, ...] = get_args(Tissue)
NEURAL: tuple[Tissue, ...] = ("brain", "grey", "white")
INTRACRANIAL: tuple[Tissue, ...] = (*NEURAL, "csf")
BONE: tuple[Tissue, ...] = ("skull", "compact_bone", "spongy_bone")
AIR = TISSUES.index("air")
MOST_NODES = 2_000_000  # Three node numbers fit one integer.


@dataclass(frozen=True, eq=False)
class Mesh:
    """`nodes` is (nodes, 3) in metres, and `cells` is (cells, 4). Each cell's label is an index into `TISSUES`."""

    nodes: Floats
    cells: Indices
    labels: Indices

    def is_of(self, *tissues: Tissue) -> Mask:
        return np.isin(self.labels, [TISSUES.index(tissue) for tissue in tissues])

    def touches(self, *tissues: Tissue) -> Mask:
        """For each node."""
        touched = np.zeros(len(self.nodes), dtype=bool)
        touched[self.cells[self.is_of(*tissues)]] = True
        return touched

    def centres(self, cells: Mask | Indices) -> Floats:
        return cell_means(self.nodes, self.cells[cells])

    @cached_property
    def boundary(self) -> Indices:
        """The (triangles, 3) that belong to one cell only."""
        ordered, count = np.sort(self.cells).astype(np.int64), len(self.nodes)
        keys = np.concatenate(
            [(ordered[:, a] * count + ordered[:, b]) * count + ordered[:, c] for a, b, c in combinations(range(4), 3)]
        )
        keys.sort()
        differs = np.concatenate([[True], keys[1:] != keys[:-1], [True]])
        return np.column_stack(np.unravel_index(keys[differs[:-1] & differs[1:]], (count,) * 3))

    def only(self, kept: Mask) -> Self:
        """The largest connected part of these cells, since a loose one has no potential."""
        cells, labels, count = self.cells[kept], self.labels[kept], len(self.nodes)
        ends = np.repeat(cells[:, 0], 3), cells[:, 1:].ravel()
        parts = connected_components(sparse.coo_array((np.ones(len(ends[0]), bool), ends), (count, count)))[1]
        used = parts == np.bincount(parts).argmax()
        inside = used[cells[:, 0]]
        numbers = np.cumsum(used, dtype=np.int32) - 1
        return replace(self, nodes=self.nodes[used], cells=numbers[cells[inside]], labels=labels[inside])

    def on_boundary(self, points: Floats) -> sparse.csr_array:
        """(points, nodes): the weights that interpolate at the boundary's nearest place."""
        corners = self.nodes[self.boundary]
        near = KDTree(corners.mean(axis=1)).query(points, 16)[1]
        edges, offsets = corners[near, 1:] - corners[near, :1], points[:, None] - corners[near, 0]
        along = np.einsum("ptxe,ptx->pte", np.linalg.pinv(edges), offsets)
        weights = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2).clip(0)
        weights /= weights.sum(axis=2, keepdims=True)
        misses = np.linalg.norm(np.einsum("ptc,ptcx->ptx", weights, corners[near]) - points[:, None], axis=2)
        best = np.arange(len(points)), misses.argmin(axis=1)
        places = np.repeat(best[0], 3), self.boundary[near[best]].ravel()
        return sparse.csr_array((weights[best].ravel(), places), (len(points), len(self.nodes)))


def cell_means(values: Floats, cells: Indices) -> Floats:
    """Of (nodes, ...) values, a corner at a time to spare the memory."""
    return reduce(np.add, (values[corner] for corner in cells.T)) / 4


def thinned(points: Floats, spacing: float) -> Indices:
    """One of the points in each cube of that size."""
    cubes = np.floor((points - points.min(axis=0)) / spacing).astype(np.int64)
    return np.sort(np.unique(np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0) + 1), return_index=True)[1])
