"""Puts MEG sensors around the head, or says what is missing."""

import re
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import null_space

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.sensors.names import match
from rtsource.sensors.shapes import metres_per_unit
from rtsource.sensors.tables import SUFFIXES, read_sensor_table
from rtsource.settings.stages import SensorSettings
from rtsource.settings.values import Transform

OPM_COIL = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
_SIDE = re.compile(r"(?:M(?=.[CFOPT]\d\d)|(?=.\d{3}))([LR])")
_FEWEST_A_SIDE = 4


def is_placed(info: mne.Info, index: int) -> bool:
    channel = info["chs"][index]
    needed = channel["loc"][: 3 if channel["kind"] == FIFF.FIFFV_EEG_CH else 12]
    return bool(np.isfinite(needed).all() and needed[:3].any())


def place_coils(info: mne.Info, channels: list[int], settings: SensorSettings) -> None:
    """Complete the geometry of these channels of `info`."""
    if settings.montage and settings.montage.lower().endswith(SUFFIXES):
        _from_table(info, channels, Path(settings.montage))
    if not any(is_placed(info, index) for index in channels):
        raise RtsourceError(
            "The MEG channels have no positions; give a recording from these sensors with --info, "
            "or a table of their positions and orientations with --montage."
        )
    if settings.device_to_head is not None:
        info["dev_head_t"] = mne.Transform("meg", "head", rigid_transform(settings.device_to_head))
    # Readers fill in the identity where nothing was measured.
    elif info["dev_head_t"] is None or np.allclose(info["dev_head_t"]["trans"], np.eye(4)):
        raise RtsourceError(
            "Nothing says where the head is in the MEG helmet; give a recording of this session with --info, "
            'or set device_to_head to a 4 x 4 matrix ("identity" if the positions are in the head frame).'
        )
    _require_around_the_head(info, [index for index in channels if is_placed(info, index)])


def _require_around_the_head(info: mne.Info, channels: list[int]) -> None:
    """CTF's and FieldLine's names begin with the side of the head."""
    in_device = np.array([info["chs"][index]["loc"][:3] for index in channels])
    positions = mne.transforms.apply_trans(rigid_transform(info["dev_head_t"]["trans"]), in_device)
    sides = np.array([found[1] if (found := _SIDE.match(info.ch_names[index])) else "" for index in channels])
    if min(np.sum(sides == side) for side in "LR") >= _FEWEST_A_SIDE:
        rightward = positions[sides == "R"].mean(axis=0) - positions[sides == "L"].mean(axis=0)
        if rightward[0] < 0.5 * np.linalg.norm(rightward):
            raise RtsourceError(
                "The MEG sensors whose names say left and right do not lie left and right of the head; look for a "
                "mirrored axis in their positions, and check device_to_head (x right, y front, z up)."
            )


def _from_table(info: mne.Info, channels: list[int], path: Path) -> None:
    """Each sensor is taken as a small magnetometer, as OPMs are."""
    layout = read_sensor_table(path)
    if layout.normals is None:
        return
    positions = metres_per_unit(layout) * layout.positions
    for index, place in match([info.ch_names[channel] for channel in channels], layout.names).items():
        if (length := np.linalg.norm(layout.normals[place])) > 0:
            normal = layout.normals[place] / length
            across = null_space(normal[None])[:, 0]
            record = info["chs"][channels[index]]
            record["loc"] = np.concatenate([positions[place], across, np.cross(normal, across), normal])
            record["coil_type"] = OPM_COIL


def rigid_transform(rows: str | Transform) -> Floats:
    matrix = np.eye(4) if isinstance(rows, str) else np.array(rows, dtype=float)
    rigid = matrix.shape == (4, 4) and np.abs(matrix).max() < 1.01 and np.allclose(matrix[3], [0, 0, 0, 1])
    if rigid:
        rotation = matrix[:3, :3]
        rigid = np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2) and np.linalg.det(rotation) > 0
    if not rigid:
        raise RtsourceError(
            "device_to_head is not a rigid transform; give a rotation, a translation in metres in the last "
            "column, and 0, 0, 0, 1 as the last row."
        )
    return matrix
