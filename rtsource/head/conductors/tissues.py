"""The subject's own tissues, brought to the electrodes."""

from dataclasses import replace

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Mask
from rtsource.bundled import load_image
from rtsource.errors import RtsourceError, reading
from rtsource.frames import SourceSpace
from rtsource.head import template
from rtsource.head.brain import brain_to_mni
from rtsource.head.conductors.fem import CONDUCTIVITIES, FiniteElements
from rtsource.head.fem.mesh import INTRACRANIAL, NEURAL, TISSUES, Mesh, thinned
from rtsource.head.fem.tissue_files import read_tissues
from rtsource.head.mri import middle_of, read_trans
from rtsource.head.points import given_points, grid_over, read_source_space
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import HeadSettings

_MOST_MISFIT = 0.012
_AS_GOOD = 0.001  # m by which two frames' misfits may differ through the digitiser alone.
_OUTLINE_STEP = 0.003


def tissue_head(
    sensors: Sensors, settings: HeadSettings
) -> tuple[FiniteElements, SourceSpace, Floats | None, tuple[str, ...]]:
    """The conductor, the source points, their normals if orientations are fixed, and notes."""
    assert settings.tissues
    if sensors.has_meg:
        raise RtsourceError('Finite elements give only EEG lead fields; set sensors = "eeg", or give bem for MEG.')
    mesh, middle, notes = read_tissues(settings.tissues, settings.tissue_labels, settings.voxel_size / 1000)
    electrodes, scalp = sensors.scalp_points(), mesh.nodes[np.unique(mesh.boundary)]
    from_file = brain_to_mni(_brain_outline(mesh))
    if settings.trans:
        to_mri = read_trans(settings.trans)
        if settings.mri:
            with reading(settings.mri, "MRI"):
                middle = middle_of(load_image(settings.mri))
        to_file = _through_trans(to_mri, middle, scalp, electrodes)
    elif from_file is not None:
        start = np.linalg.solve(from_file, template.fit_to_mni(electrodes))
        to_mri = to_file = template.fit_to_scalp(electrodes, _with_normals(scalp), start)
        notes += ("Without trans, the tissues are fitted to the electrodes by shape, and may be a centimetre off.",)
    else:
        raise RtsourceError(
            f"The brain in {settings.tissues} does not fit the template's, so its place among the electrodes is not "
            "known; check that its axes point right, front and up, or give trans."
        )
    if (misfit := _misfit(to_file, scalp, electrodes)) > _MOST_MISFIT:
        raise RtsourceError(
            f"Many electrodes lie {1e3 * misfit:.0f} mm off the scalp in {settings.tissues}; check that it and trans "
            "are this subject's, and give as mri the T1.mgz on which trans was made."
        )

    to_head = np.linalg.inv(to_file)
    mesh, scalp = replace(mesh, nodes=apply_trans(to_head, mesh.nodes)), apply_trans(to_head, scalp)
    to_mni = template.fit_to_mni(scalp[scalp[:, 2] > 0][::20]) if from_file is None else from_file @ to_file
    tree, is_outer = KDTree(mesh.nodes), mesh.touches(*(own for own in TISSUES if own not in INTRACRANIAL))
    is_neural = mesh.touches(*NEURAL) & ~is_outer

    def holds(points: Floats) -> Mask:
        return is_neural[tree.query(points)[1]]

    vertices, normals = (), None
    if settings.source_space:
        positions, normals, vertices = given_points(read_source_space(settings), to_mri, holds)
    else:
        positions = (grid := grid_over(mesh.nodes[is_neural], settings.grid / 1000))[holds(grid)]
    conductivities = CONDUCTIVITIES | settings.conductivities
    conductor = FiniteElements(lambda: mesh, conductivities, settings.skull_anisotropy, scalp)
    space = SourceSpace(positions, to_mni, to_mri, "subject", vertices, to_file)
    return conductor, space, normals if settings.orientation == "fixed" else None, notes


def _through_trans(to_mri: Floats, middle: Floats | None, scalp: Floats, electrodes: Floats) -> Floats:
    """MNE's coregistration leads to FreeSurfer's frame, and most segmentations are in the scanner's. Try both."""
    if middle is None:
        return to_mri
    to_scanner = to_mri.copy()
    to_scanner[:3, 3] += middle
    direct, shifted = (_misfit(transform, scalp, electrodes) for transform in (to_mri, to_scanner))
    return to_mri if direct < shifted - _AS_GOOD else to_scanner


def _misfit(to_file: Floats, scalp: Floats, electrodes: Floats) -> float:
    """A wrong shift slides half of a cap along the scalp, so the median would miss it."""
    return float(np.quantile(KDTree(scalp).query(apply_trans(to_file, electrodes))[0], 0.8))


def _with_normals(scalp: Floats) -> template.Surface:
    """Their signs are arbitrary, which a fit does not mind."""
    scalp = scalp[thinned(scalp, _OUTLINE_STEP)]
    patches = scalp[KDTree(scalp).query(scalp, 20)[1]]
    offsets = patches - patches.mean(axis=1, keepdims=True)
    return {"rr": patches.mean(axis=1), "nn": np.linalg.eigh(offsets.mT @ offsets)[1][:, :, 0]}


def _brain_outline(mesh: Mesh) -> Floats:
    """Points on it, with the sulci and the ventricles filled."""
    nodes = mesh.nodes[mesh.touches(*NEURAL)]
    origin = nodes.min(axis=0) - 4 * _OUTLINE_STEP
    cubes = np.round((nodes - origin) / _OUTLINE_STEP).astype(int)
    filled = np.zeros(cubes.max(axis=0) + 5, dtype=bool)
    filled[tuple(cubes.T)] = True
    filled = ndimage.binary_fill_holes(ndimage.binary_closing(filled, iterations=3))
    return origin + _OUTLINE_STEP * np.argwhere(filled & ~ndimage.binary_erosion(filled))
