"""The MNI152 brain: which points lie in it, and how another brain fits it."""

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.optimize import least_squares

from rtsource.arrays import Floats, Mask
from rtsource.bundled import mni152
from rtsource.head.mri import TO_MNI152
from rtsource.head.template import similarity

_MOST_MISFIT = 3.0  # mm, in the median.
_MOST_TURN = np.radians(40)


def in_brain(mni_positions: Floats) -> Mask:
    """For positions in metres. The template is stripped of its skull, so whatever is not zero is brain."""
    image = mni152()
    voxels = apply_trans(np.linalg.inv(image.affine), 1000 * mni_positions)
    return ndimage.map_coordinates(np.asarray(image.dataobj.get_unscaled()), voxels.T, order=0) > 0


def brain_to_mni(outline: Floats) -> Floats | None:
    """The similarity for a brain with these points on it, whose axes are about MNI's. None if they are not."""
    image = mni152()
    to_millimetres = image.affine @ np.diag([2, 2, 2, 1])
    brain = np.pad(ndimage.binary_fill_holes(np.asarray(image.dataobj.get_unscaled())[::2, ::2, ::2] > 0), 10)
    to_millimetres[:3, 3] -= to_millimetres[:3, :3] @ [10, 10, 10]
    heights = 2 * (ndimage.distance_transform_edt(~brain) - ndimage.distance_transform_edt(brain))
    surface = apply_trans(to_millimetres, np.argwhere(np.abs(heights) <= 2)) / 1000
    centred, to_voxels = outline[:: len(outline) // 3000 + 1] - outline.mean(axis=0), np.linalg.inv(to_millimetres)

    def misfits(parameters: Floats) -> Floats:
        voxels = apply_trans(to_voxels, 1000 * apply_trans(similarity(parameters), centred))
        return ndimage.map_coordinates(heights, voxels.T, order=1, mode="nearest")

    size = np.log(surface.var(axis=0).sum() / centred.var(axis=0).sum()) / 2
    start, scales = [*surface.mean(axis=0), 0, 0, 0, size], [1e-3] * 3 + [1e-2] * 4
    fit = least_squares(misfits, start, x_scale=scales, loss="soft_l1", f_scale=2, max_nfev=50)
    if np.median(np.abs(fit.fun)) > _MOST_MISFIT or np.linalg.norm(fit.x[3:6]) > _MOST_TURN:
        return None
    affine = similarity(fit.x)
    affine[:3, 3] -= affine[:3, :3] @ outline.mean(axis=0)
    return np.linalg.solve(TO_MNI152, affine)
