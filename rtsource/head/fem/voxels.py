"""A mesh of a labelled volume: cubes of six tetrahedra, cut along the skull's two surfaces and the skin.

Uncut voxels would make stairs of those, whose corners thin the skull: the EEG then comes out a fifth too strong, and
twice too strong if the skull is anisotropic.
"""

from itertools import combinations, permutations

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage, special

from rtsource.arrays import Floats, Indices, Mask
from rtsource.head.fem.mesh import AIR, BONE, INTRACRANIAL, MOST_NODES, TISSUES, Mesh, cell_means
from rtsource.limits import require_within

# Kuhn's cut. Only a cube's own edges then couple its corners, which keeps the system as sparse as can be.
_TETRAHEDRA = np.array(
    [np.cumsum([[0, 0, 0], *np.eye(3, dtype=int)[[*way]]], axis=0) for way in permutations(range(3))]
)
_EDGES = np.array(list(combinations(range(4), 2)))
_SMOOTHING = 0.0015  # m
_NEAR_A_NODE = 0.08  # Of an edge. A cut this near goes through the node, and so makes no sliver.
_SHELL_OF = np.array([0 if own in INTRACRANIAL else 1 if own in BONE else 3 if own == "air" else 2 for own in TISSUES])
_AT_A_SURFACE = ("csf", "brain", "grey"), ("skull", "compact_bone"), ("scalp",), ("air",)  # Each shell's tissue there.


def voxel_mesh(volume: Indices, to_metres: Floats, size: float) -> Mesh:
    """`volume` holds indices into `TISSUES`, and the cubes measure `size` metres."""
    zooms = np.linalg.norm(to_metres[:3, :3], axis=0)
    shells, axes = _SHELL_OF.astype(np.int8)[volume], zip(volume.shape, size / zooms, strict=True)
    lattice = np.stack(np.meshgrid(*(np.arange(-2, n + 1 + step, step) for n, step in axes), indexing="ij"), axis=-1)
    nodes = lattice.reshape(-1, 3)
    levels = np.column_stack(
        [_level(shells <= shell, np.maximum(_SMOOTHING / zooms, 0.8), nodes) for shell in range(3)]
    )
    cells = _cubes_touching((levels[:, 2] > 0).reshape(lattice.shape[:3]))
    for shell in range(3):
        nodes, levels, cells = _cut(nodes, levels, cells, shell)

    labels = ndimage.map_coordinates(volume, cell_means(nodes, cells).T, order=0, mode="grid-constant", cval=AIR)
    is_within = cell_means(levels, cells) > 0
    own_shells = np.where(is_within.any(axis=1), is_within.argmax(axis=1), 3)
    present = {"air", *(TISSUES[index] for index in np.flatnonzero(np.bincount(volume.ravel())))}
    usual = np.array([TISSUES.index(next(own for own in choices if own in present)) for choices in _AT_A_SURFACE])
    labels = np.where(_SHELL_OF[labels] == own_shells, labels, usual[own_shells]).astype(np.int8)
    return Mesh(apply_trans(to_metres, nodes), cells, labels)


def _level(inside: Mask, smoothing: Floats, nodes: Floats) -> Floats:
    """Near the surface, it grows in proportion to the depth."""
    share = ndimage.gaussian_filter(inside.astype(np.float32), smoothing, mode="constant")
    return special.ndtri(ndimage.map_coordinates(share, nodes.T, order=1, mode="grid-constant").clip(1e-3, 1 - 1e-3))


def _cubes_touching(inside: Mask) -> Indices:
    require_within(int(inside.sum()), MOST_NODES / 2, "cubes of tissue", "raise voxel_size")
    origins = np.argwhere(ndimage.maximum_filter(inside, 2)[1:, 1:, 1:])
    strides = np.array([inside.shape[1] * inside.shape[2], inside.shape[2], 1])
    return ((origins @ strides)[:, None, None] + _TETRAHEDRA @ strides).reshape(-1, 4).astype(np.int32)


def _cut(nodes: Floats, levels: Floats, cells: Indices, shell: int) -> tuple[Floats, Floats, Indices]:
    """So that no cell has corners on both sides of that level's zero."""
    level, count = levels[:, shell], len(nodes)

    def crossings(cells: Indices, level: Floats) -> Indices:
        """(cells, 6): a number for each edge that crosses, which is the same in every cell. Else the largest one."""
        one, other = np.moveaxis(np.sort(cells[:, _EDGES].astype(np.int64)), 2, 0)
        return np.where(level[one] * level[other] < 0, one * count + other, count**2)

    is_crossed = (level[cells] > 0).any(axis=1) & (level[cells] < 0).any(axis=1)
    whole, cells = [cells[~is_crossed]], cells[is_crossed]
    ends = np.array(np.divmod(np.setdiff1d(crossings(cells, level), [count**2]), count))
    level[ends[np.abs(level[ends]) < _NEAR_A_NODE * np.abs(level[ends]).sum(axis=0)]] = 0
    one, other = ends[:, level[ends].all(axis=0)]
    edges, share = one * count + other, (level[one] / (level[one] - level[other]))[:, None]
    nodes, levels = (np.vstack([own, own[one] + share * (own[other] - own[one])]) for own in (nodes, levels))
    levels[count:, shell] = 0

    # Every cell splits its edges in the order of their numbers, so neighbours agree on the face between them.
    while len(cells):
        found = crossings(cells, levels[:, shell])
        is_done = found.min(axis=1) == count**2
        whole.append(cells[is_done])
        cells, found = cells[~is_done], found[~is_done]
        halves, rows = np.stack([cells, cells]), np.arange(len(cells))
        for half, corner in zip(halves, _EDGES[found.argmin(axis=1)].T, strict=True):
            half[rows, corner] = count + np.searchsorted(edges, found.min(axis=1))
        cells = halves.reshape(-1, 4)
    return nodes, levels, np.vstack(whole)
