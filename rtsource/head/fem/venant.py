"""St. Venant's dipole (Sillekens 2008, section 3.6.3): monopoles on the nodes around it, which have its moments."""

import numpy as np
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.head.fem.mesh import NEURAL, Mesh, thinned

_MONOPOLES = 27
_LEAST_SPACING = 0.0019  # m. Where a mesh is crowded, the nearest nodes could all lie in one plane.
_POINTS_AT_ONCE = 2000
_SMOOTHING = 1e-6


def source_nodes(mesh: Mesh) -> Indices:
    """Only the brain's own: a monopole in the CSF or the skull would make quite another field."""
    nodes = np.flatnonzero(mesh.touches(*NEURAL))
    return nodes[thinned(mesh.nodes[nodes], _LEAST_SPACING)]


def dipole_gain(nodes: Floats, transfer: Floats, points: Floats) -> Floats:
    """(points, 3, electrodes), from the (nodes, electrodes) transfer matrix."""
    tree, gain = KDTree(nodes), np.empty((len(points), 3, transfer.shape[1]), np.float32)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        near = tree.query(points[part], _MONOPOLES)[1]
        gain[part] = monopoles(nodes[near] - points[part, None]) @ transfer[near]
    return gain


def monopoles(offsets: Floats) -> Floats:
    """(dipoles, 3, nodes) amperes at these (dipoles, nodes, 3) offsets, for 1 A m along each axis.

    They are the most compact ones that sum to zero, have that dipole moment, and have no quadrupole. Its trace is left
    free, since that makes no field.
    """
    reach = np.linalg.norm(offsets, axis=2).max(axis=1)[:, None, None]
    x, y, z = np.moveaxis(offsets / reach, 2, 0)
    moments = np.stack([np.ones_like(x), x, y, z, x * y, x * z, y * z, x * x - y * y, y * y - z * z], axis=1)
    weighted = moments * np.exp(-3 * (x * x + y * y + z * z))[:, None]
    loose = np.diag([0, *[_SMOOTHING] * 3, *[1e3 * _SMOOTHING] * 5])
    return np.linalg.solve(weighted @ moments.mT + loose, weighted)[:, 1:4] / reach
