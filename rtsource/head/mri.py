"""The frames of an MRI, and MNE's numbering of the points in it. All affines are in metres."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats, Indices
from rtsource.bundled import load_image
from rtsource.errors import RtsourceError, reading

TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429e-3],
        [0.0146, 1.0009, -0.0024, 1.5496e-3],
        [-0.0130, -0.0093, 0.9971, 1.1840e-3],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
"""From MNI305, which is fsaverage's, as FreeSurfer's page on coordinate systems gives it."""


def read_trans(path: Path) -> Floats:
    """From the head frame to the MRI's, whichever way the file goes."""
    with reading(path, "coregistration"):
        transform = mne.read_trans(path, verbose="error")
    frames = (transform["from"], transform["to"])
    if set(frames) != {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
        raise RtsourceError(f"{path} is no transform between head and MRI; give the coregistration's -trans.fif.")
    return transform["trans"] if frames[0] == FIFF.FIFFV_COORD_HEAD else np.linalg.inv(transform["trans"])


def surface_to_scanner(path: Path) -> Floats:
    """FreeSurfer's surfaces count from the middle of its 256 mm volume, and viewers from the scanner's own origin."""
    with reading(path, "MRI"):
        image = load_image(path)
        if image.shape[:3] != (256, 256, 256) and path.suffix.lower() not in (".mgz", ".mgh"):
            raise RtsourceError(f"{path} is not the volume that FreeSurfer made; give the subject's mri/T1.mgz.")
        affine = np.eye(4)
        affine[:3, 3] = middle_of(image)
        return affine


def middle_of(image: Any) -> Floats:
    """In the scanner's frame. FreeSurfer keeps it when it resamples a volume."""
    return (image.affine @ [*np.divide(image.shape[:3], 2), 1])[:3] / 1000


def scanner_frame(to_mri: Floats, parts: Sequence[Any] = (), bem: Path | None = None) -> Floats | None:
    """From the head frame, if a volume source space knows the way, or the BEM lies in FreeSurfer's folders."""
    if known := next((part["mri_ras_t"] for part in parts if part.get("mri_ras_t")), None):
        return known["trans"] @ to_mri
    volumes = (bem.absolute().parent.parent / "mri" / name for name in ("T1.mgz", "orig.mgz")) if bem else ()
    volume = next((path for path in volumes if path.is_file()), None)
    return None if volume is None else surface_to_scanner(volume) @ to_mri


def vertex_numbers(parts: Sequence[Any], used: Sequence[Indices]) -> tuple[Indices, ...]:
    """None for several volumes or a mixed space: the numbers repeat, and two parts would pass for hemispheres."""
    is_cortex = len(parts) == 2 and all(part.get("type", "surf") == "surf" for part in parts)
    return tuple(used) if is_cortex or len(parts) == 1 else ()
