"""The fsaverage head, fitted to a subject who has no MRI. Its frame is MNE's MNI space (MNI305)."""

from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from rtsource.arrays import Floats
from rtsource.bundled import fsaverage5

Surface = dict[str, Any]

_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
# How far shift (m), turn (rad) and log scale may stray from the landmarks' fit for the cost of one misfit.
_SLACK = np.array([0.005] * 3 + [0.03] * 3 + [0.1])
_MISFIT = 0.004
_SKULL_THICKNESS = 0.007


@cache
def _surface(name: str) -> Surface:
    return mne.read_bem_surfaces(_FSAVERAGE / f"fsaverage-{name}.fif", verbose="error")[0]


@cache
def head_to_template() -> Floats:
    """For a head just like the template."""
    return mne.read_trans(_FSAVERAGE / "fsaverage-trans.fif", verbose="error")["trans"]


def fit_to_mni(scalp_points: Floats) -> Floats:
    """The similarity from the head frame to MNI that lays these points on the template's scalp."""
    start = head_to_template()
    return fit_to_scalp(scalp_points, _surface("head"), start) if len(scalp_points) else start


def fit_to_scalp(scalp_points: Floats, scalp: Surface, start: Floats) -> Floats:
    """The similarity near `start` that lays them on this one."""
    tree = KDTree(scalp["rr"])

    def residuals(parameters: Floats) -> Floats:
        points = apply_trans(similarity(parameters * _SLACK) @ start, scalp_points)
        nearest = tree.query(points)[1]
        heights = np.einsum("px,px->p", points - scalp["rr"][nearest], scalp["nn"][nearest])
        return np.concatenate([heights / _MISFIT, parameters])

    return similarity(least_squares(residuals, np.zeros(7), loss="soft_l1", max_nfev=30).x * _SLACK) @ start


def similarity(parameters: Floats) -> Floats:
    """From a shift, a rotation vector and a log scale."""
    shift, turn, scale = np.split(parameters, [3, 6])
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = np.exp(scale) * Rotation.from_rotvec(turn).as_matrix(), shift
    return affine


def template_layers() -> list[Surface]:
    """Scalp, outer skull and inner skull in MNI. MNE ships the first and last; the skull is laid between."""
    inner = _surface("inner_skull-bem")
    # MNE's ico-3 sphere: with 642 vertices a layer, the solution takes seconds.
    sphere = mne.read_bem_surfaces(_FSAVERAGE.parent / "icos.fif.gz", s_id=9003, verbose="error")
    centre, rays = inner["rr"].mean(axis=0), sphere["rr"]
    brain, scalp = (_reach(surface, centre, rays) for surface in (inner, _surface("head")))
    scalp = np.clip(scalp, brain + 0.008, brain + 0.03)  # The face and neck add nothing but long triangles.
    skull = brain + np.minimum(_SKULL_THICKNESS, (scalp - brain) / 2)
    layers = (
        (FIFF.FIFFV_BEM_SURF_ID_HEAD, 0.3, scalp),
        (FIFF.FIFFV_BEM_SURF_ID_SKULL, 0.006, skull),
        (FIFF.FIFFV_BEM_SURF_ID_BRAIN, 0.3, brain),
    )
    return [
        {"id": number, "sigma": sigma, "rr": centre + rays * reach[:, None], "tris": sphere["tris"]}
        for number, sigma, reach in layers
    ]


def _reach(surface: Surface, centre: Floats, rays: Floats) -> Floats:
    """How far the surface lies along each unit ray, from the vertices nearest in direction."""
    offsets = surface["rr"] - centre
    lengths = np.linalg.norm(offsets, axis=1)
    angles, nearest = KDTree(offsets / lengths[:, None]).query(rays, k=3)
    return np.average(lengths[nearest], axis=1, weights=1 / (angles + 1e-6))


def template_cortex() -> list[Surface]:
    """fsaverage5's left and right white surfaces in MNI, with normals."""
    hemispheres = []
    for vertices, triangles in fsaverage5("white"):
        surface = mne.surface.complete_surface_info({"rr": vertices, "tris": triangles}, verbose="error")
        hemispheres.append({**surface, "vertno": np.arange(len(vertices))})
    return hemispheres
