"""The template brain for the viewer, as MessagePack. Lengths are millimetres in MNI."""

from functools import cache

import msgpack
import numpy as np

from rtsource.bundled import fsaverage5, mni152

_STEP = 2  # Of the template's 1 mm voxels.


@cache
def anatomy_message() -> bytes:
    image = mni152()
    volume = np.asarray(image.dataobj.get_unscaled())[::_STEP, ::_STEP, ::_STEP]
    (left, left_triangles), (right, right_triangles) = fsaverage5("pial")
    return msgpack.packb(
        {
            "shape": volume.shape,
            "origin": image.affine[:3, 3].tolist(),
            "step": float(_STEP * image.affine[0, 0]),
            "voxels": (255.0 * volume / volume.max()).astype(np.uint8).tobytes(order="F"),
            "vertices": (1000 * np.vstack([left, right])).astype("<f4").tobytes(),
            "triangles": np.vstack([left_triangles, right_triangles + len(left)]).astype("<u2").tobytes(),
        }
    )
