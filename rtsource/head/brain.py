"""Which points lie in the brain, by the MNI152 template."""

from functools import cache

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage

from rtsource.arrays import Floats, Mask
from rtsource.bundled import mni152

_STEP = 2  # Of the template's 1 mm voxels.


def in_brain(mni_positions: Floats, margin: float = 0.0) -> Mask:
    """For positions in metres. `margin` widens the brain, for a head whose way to MNI is rough."""
    brain, to_voxels = _template_brain()
    if margin:
        brain = ndimage.distance_transform_edt(~brain, sampling=_STEP / 1000) <= margin
    voxels = apply_trans(to_voxels, 1000 * mni_positions) / _STEP
    return ndimage.map_coordinates(brain.astype(np.float32), voxels.T, order=1) > 0.5


@cache
def _template_brain() -> tuple[Mask, Floats]:
    """The template is stripped of its skull, so whatever is not zero is brain."""
    image = mni152()
    brain = np.asarray(image.dataobj.get_unscaled())[::_STEP, ::_STEP, ::_STEP] > 0
    return brain, np.linalg.inv(image.affine)
