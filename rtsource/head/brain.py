"""Which points lie in the brain, by the MNI152 template."""

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage

from rtsource.arrays import Floats, Mask
from rtsource.bundled import mni152


def in_brain(mni_positions: Floats) -> Mask:
    """For positions in metres. The template is stripped of its skull, so whatever is not zero is brain."""
    image = mni152()
    voxels = apply_trans(np.linalg.inv(image.affine), 1000 * mni_positions)
    return ndimage.map_coordinates(np.asarray(image.dataobj.get_unscaled()), voxels.T, order=0) > 0
