"""The `.npz` that `rtsource forward` writes. Its reader is with the other lead fields', in `head/conductors/`."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, require_new, writing
from rtsource.head.conductors.imported import VERSION, VERSION_KEY, compensation_grade
from rtsource.head.model import HeadModel


def require_room(path: Path, overwrite: bool) -> None:
    """Before the minutes that a lead field may take."""
    if path.suffix.lower() != ".npz":
        raise RtsourceError(f"A lead field is written as .npz; end {path.name} in that.")
    require_new(path, overwrite)
    with writing(path), tempfile.TemporaryFile(dir=path.parent):
        pass


def write_lead_field(path: Path, head: HeadModel, gain: Floats) -> None:
    """`gain` is (points, columns, channels). An older file stays until this one is whole."""
    space, by_channel = head.space, gain.transpose(2, 0, 1)
    arrays: dict[str, Any] = {
        VERSION_KEY: VERSION,
        "gain": by_channel[:, :, 0] if gain.shape[1] == 1 else by_channel,
        "positions": space.positions,
        "channels": head.sensors.names,
        "normals": head.normals,
        "grade": compensation_grade(head.sensors.info),
        **{key: getattr(space, key) for key in ("to_mni", "to_mri", "to_scanner", "anatomy")},
        **{f"vertices_{index}": part for index, part in enumerate(space.vertices)},
    }
    with writing(path), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        np.savez(whole := Path(folder, "whole.npz"), **{key: own for key, own in arrays.items() if own is not None})
        whole.replace(path)
