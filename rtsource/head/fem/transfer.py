"""The transfer matrix (Sillekens 2008, section 3.6.5): a solution for each electrode, not for each source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyamg
from scipy import sparse
from scipy.spatial import KDTree
from skfem import BilinearForm, CellBasis, ElementTetP1, MeshTet

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError
from rtsource.head.conductors.base import Progress
from rtsource.head.fem.mesh import BONE, INTRACRANIAL, TISSUES, Mesh, thinned
from rtsource.settings.values import Tissue

_CELLS_AT_ONCE = 200_000
_TOLERANCE, _MOST_STEPS = 1e-6, 500
_SKULL_SPACING, _SKULL_PATCH = 0.003, 40  # The skull's plane is fitted over about a centimetre.


def transfer_matrix(
    mesh: Mesh,
    conductivities: Mapping[Tissue, float],
    anisotropy: float,
    electrodes: Floats,
    nodes: Indices,
    progress: Progress,
) -> Floats:
    """(nodes, electrodes): the volts, against their average, of one ampere that comes out of a node.

    By reciprocity, that is the node's potential when the ampere goes into an electrode, and out of all alike.
    """
    progress(0.0)
    system, contacts = stiffness(mesh, conductivities, anisotropy), mesh.on_boundary(electrodes)
    system[0, 0] *= 2  # Grounds one node. No current flows there, since each load sums to zero.
    solver = pyamg.ruge_stuben_solver(system, strength=("classical", {"theta": 0.25, "norm": "min"}), max_coarse=200)
    transfer, evenly = np.empty((len(nodes), len(electrodes)), np.float32), contacts.mean(axis=0)
    for index in range(len(electrodes)):
        progress((1 + index) / (1 + len(electrodes)))
        load = contacts[[index]].toarray()[0] - evenly
        potential, failed = solver.solve(load, tol=_TOLERANCE, maxiter=_MOST_STEPS, accel="cg", return_info=True)
        if failed or not np.isfinite(potential).all():
            raise RtsourceError("The finite elements find no solution; check the mesh for flat or overlapping cells.")
        transfer[:, index] = potential[nodes] - potential[nodes].mean()
    progress(1.0)
    return transfer


def stiffness(mesh: Mesh, conductivities: Mapping[Tissue, float], anisotropy: float) -> sparse.csr_array:
    """The skull keeps the product of its three conductivities (the volume constraint, equation 5.1)."""
    isotropic = np.array([conductivities.get(tissue, 0.0) for tissue in TISSUES])[mesh.labels]
    is_bone = mesh.is_of(*BONE)
    tangential, radial = (isotropic * np.where(is_bone, anisotropy**power, 1) for power in (1 / 3, -2 / 3))
    normals = np.zeros((len(mesh.cells), 3), np.float32)
    if anisotropy != 1:
        normals[is_bone] = _skull_normals(mesh, mesh.centres(is_bone))

    @BilinearForm  # type: ignore[untyped-decorator]
    def current(u: Any, v: Any, cell: Any) -> Floats:
        across = (cell.normal * u.grad).sum(axis=0) * (cell.normal * v.grad).sum(axis=0)
        return cell.tangential * (u.grad * v.grad).sum(axis=0) + (cell.radial - cell.tangential) * across

    system, corners = sparse.csr_array((len(mesh.nodes),) * 2), np.ascontiguousarray(mesh.nodes.T)
    for start in range(0, len(mesh.cells), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        cells = MeshTet(corners, np.ascontiguousarray(mesh.cells[part].T), validate=False)
        basis = CellBasis(cells, ElementTetP1(), quadrature=(np.full((3, 1), 0.25), np.array([1 / 6])))
        own = current.assemble(
            basis, tangential=tangential[part, None], radial=radial[part, None], normal=normals[part].T[..., None]
        )
        own.resize(system.shape)
        system += own
    # A voxel's diagonals couple nothing, but for rounding.
    system.data[np.abs(system.data) < 1e-12 * np.abs(system.data).max()] = 0
    system.eliminate_zeros()
    return system


def _skull_normals(mesh: Mesh, places: Floats) -> Floats:
    """Of its smoothed inner surface, as in section 5.1.4: a rough one would send current across the skull."""
    surface = mesh.nodes[mesh.touches(*INTRACRANIAL) & mesh.touches(*BONE)]
    if len(surface) < 10 * _SKULL_PATCH:
        raise RtsourceError("The skull does not border on the brain or the CSF; set skull_anisotropy = 1.")
    tree = KDTree(surface := surface[thinned(surface, _SKULL_SPACING)])
    distances, near = tree.query(surface, _SKULL_PATCH)
    weights = np.exp(-3 * (distances / distances[:, -1:]) ** 2)[..., None]
    offsets = surface[near] - (weights * surface[near]).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    normals = np.linalg.eigh((weights * offsets).mT @ offsets)[1][:, :, 0]
    return normals[tree.query(places)[1]]
