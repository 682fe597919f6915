"""The brain for the viewer, as MessagePack. Lengths are millimetres in MNI."""

from collections.abc import Callable

import msgpack
import numpy as np

from rtsource.arrays import Floats
from rtsource.bundled import fsaverage5, mni152

_STEP = 2  # Of the template's 1 mm voxels.

Resampler = Callable[[tuple[int, ...], Floats, float], Floats]
"""Gives the subject's brain on a grid of this shape, origin and step."""


def anatomy_message(subject: Resampler | None) -> bytes:
    image = mni152()
    volume = np.asarray(image.dataobj.get_unscaled())[::_STEP, ::_STEP, ::_STEP]
    origin, step = image.affine[:3, 3], float(_STEP * image.affine[0, 0])
    if subject:
        volume = subject(volume.shape, origin, step)
    (left, left_triangles), (right, right_triangles) = fsaverage5("pial")
    return msgpack.packb(
        {
            "whose": "subject" if subject else "template",
            "shape": volume.shape,
            "origin": origin.tolist(),
            "step": step,
            "voxels": np.ceil(255.0 * volume / volume.max()).astype(np.uint8).tobytes(order="F"),
            "vertices": (1000 * np.vstack([left, right])).astype("<f4").tobytes(),
            "triangles": np.vstack([left_triangles, right_triangles + len(left)]).astype("<u2").tobytes(),
        }
    )
