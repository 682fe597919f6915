"""Puts sensors in the head frame, or says what is missing."""

from typing import Any

import mne
import numpy as np

from rtsource.errors import RtsourceError, some
from rtsource.head import readers
from rtsource.head.names import match
from rtsource.settings import Settings

_TEMPLATE_MONTAGE = "fsaverage_1005"
# BioSemi's C1 to C6 are not the 10-10 system's, so a few matching names prove nothing.
_LEAST_TEMPLATE_SHARE = 0.7


def is_placed(channel: dict[str, Any]) -> bool:
    needed = channel["loc"][: 3 if channel["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH else 12]
    return bool(np.isfinite(needed).all() and needed[:3].any())


def place(info: mne.Info, meg: list[int], eeg: list[int], settings: Settings) -> list[str]:
    """Complete the geometry of these channels of `info`, in place. Returns what had to be assumed."""
    if meg:
        _place_meg(info, meg, settings)
    return _place_eeg(info, eeg, settings.montage) if eeg else []


def _place_meg(info: mne.Info, channels: list[int], settings: Settings) -> None:
    if not any(is_placed(info["chs"][index]) for index in channels):
        raise RtsourceError("The MEG channels have no positions; give a recording from these sensors with --info.")
    if settings.device_to_head is not None:
        info["dev_head_t"] = mne.Transform("meg", "head", rigid_transform(settings.device_to_head))
    # Readers fill in the identity where nothing was measured.
    elif info["dev_head_t"] is None or np.allclose(info["dev_head_t"]["trans"], np.eye(4)):
        raise RtsourceError(
            "Nothing says where the head is in the MEG helmet; give a recording of this session with --info, "
            'or set device_to_head to a 4 x 4 matrix ("identity" if the positions are in the head frame).'
        )


def rigid_transform(rows: Any) -> Any:
    matrix = np.eye(4) if isinstance(rows, str) else np.array(rows, dtype=float)
    rotation = matrix[:3, :3]
    rigid = np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2) and np.linalg.det(rotation) > 0
    if not (rigid and np.allclose(matrix[3], [0, 0, 0, 1]) and np.linalg.norm(matrix[:3, 3]) < 1):
        raise RtsourceError(
            "device_to_head is not a rigid transform; give a rotation, a translation in metres in the last "
            "column, and 0, 0, 0, 1 as the last row."
        )
    return matrix


def _place_eeg(info: mne.Info, channels: list[int], montage: str | None) -> list[str]:
    if montage is None and any(is_placed(info["chs"][index]) for index in channels):
        return []
    names = [info.ch_names[index] for index in channels]
    electrodes = readers.read_montage(montage or _TEMPLATE_MONTAGE)
    positions = mne.channels.transform_to_head(electrodes).get_positions()["ch_pos"]
    found = match(names, list(positions))
    if len(found) < _LEAST_TEMPLATE_SHARE * len(names) and (montage is None or len(found) < len(names) / 2):
        unknown = some(name for index, name in enumerate(names) if index not in found)
        raise RtsourceError(
            f"The EEG channels {unknown} have no position in {montage or 'the data or the 10-05 system'}; "
            "give the cap's layout with --montage."
        )
    coordinates = list(positions.values())
    for index, channel in enumerate(channels):
        info["chs"][channel]["loc"][:] = 0.0
        info["chs"][channel]["loc"][:3] = coordinates[found[index]] if index in found else np.nan
    return [] if montage else [f"The data has no electrode positions, so those of {_TEMPLATE_MONTAGE} are used."]
