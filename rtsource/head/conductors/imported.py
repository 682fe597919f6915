"""Lead fields computed elsewhere: by MNE, by FieldTrip, or by any solver as plain arrays."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.io import loadmat

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.frames import SourceSpace
from rtsource.head import template
from rtsource.head.conductors.base import Progress
from rtsource.head.conductors.mne_gain import by_point
from rtsource.head.mri import scanner_frame, vertex_numbers
from rtsource.sensors.layout import X_TO_THE_NOSE
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import HeadSettings

VERSION_KEY, VERSION = "rtsource_lead_field", 1  # Of the `.npz` that rtsource writes; another solver's has none.

_METRES_PER = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_FRAMES = {
    **dict.fromkeys(("head", "neuromag", "itab"), "head"),
    **dict.fromkeys(("ctf", "4d", "bti", "yokogawa", "eeglab"), "ctf"),
    **dict.fromkeys(("mni", "spm"), "mni"),
}


@dataclass(frozen=True)
class Imported:
    """`gain` is (points, columns, channels). `grade` is the CTF compensation, where the file says it.

    It was computed with lengths in a unit of `metres`, which need not be 1.
    """

    channels: list[str]
    space: SourceSpace
    gain: Floats
    grade: int | None = None
    notes: tuple[str, ...] = ()
    normals: Floats | None = None
    metres: float = 1.0


@dataclass(frozen=True)
class Precomputed:
    """The conductor of an imported lead field, whose `fields` are for one set of sensors and points."""

    fields: Floats

    def gain(self, sensors: Sensors, points: Floats, progress: Progress) -> Floats:
        return self.fields

    def require_fits(self, sensors: Sensors) -> None:
        """Its maker has seen to that."""


def read_lead_field(path: Path, settings: HeadSettings) -> Imported:
    with reading(path, "lead field"):
        if path.suffix.lower() not in (".mat", ".npz"):
            return from_mne(mne.read_forward_solution(path, verbose="error"), settings)
        imported = (_from_fieldtrip if path.suffix.lower() == ".mat" else _from_arrays)(path, settings)
    if settings.orientation == "fixed" and imported.gain.shape[1] != 1:
        raise RtsourceError(f'{path} has several columns a point and no normals; set orientation = "free".')
    if not np.isfinite(imported.gain).all():
        raise RtsourceError(f"{path} holds NaN or infinity; leave those points or channels out of it.")
    if not np.linalg.norm(imported.space.positions, axis=1).max() < 0.3:
        raise RtsourceError(f"The points in {path} lie outside any head; give their positions in metres.")
    return imported


def from_mne(forward: mne.Forward, settings: HeadSettings) -> Imported:
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise RtsourceError("The forward solution is not in the head frame; make it with mne.make_forward_solution.")
    if settings.orientation == "fixed":
        if forward["src"].kind == "volume":
            raise RtsourceError('The forward solution is a volume, which has no normals; set orientation = "free".')
        forward = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True, verbose="error")
    elif forward["surf_ori"] and not mne.forward.is_fixed_orient(forward):
        forward = mne.convert_forward_solution(forward, surf_ori=False, verbose="error")
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    space = SourceSpace(
        np.array(forward["source_rr"], dtype=float),
        to_mri=to_mri,
        vertices=vertex_numbers(forward["src"], [part["vertno"] for part in forward["src"]]),
        to_scanner=scanner_frame(to_mri, parts=forward["src"]),
    )
    if forward["src"][0].get("subject_his_id") == "fsaverage":
        space = replace(space, to_mni=to_mri, anatomy="template")
    normals = forward["source_nn"] if mne.forward.is_fixed_orient(forward) else None
    return Imported(
        forward["sol"]["row_names"], space, by_point(forward), compensation_grade(forward["info"]), (), normals
    )


def compensation_grade(info: mne.Info) -> int:
    """MNE keeps it in the upper bits of the coil type."""
    return max(int(channel["coil_type"]) >> 16 for channel in info["chs"])


def _from_arrays(path: Path, settings: HeadSettings) -> Imported:
    with np.load(path) as arrays:
        if missing := {"gain", "positions", "channels"} - set(arrays):
            raise RtsourceError(f"{path} lacks {', '.join(sorted(missing))}; save gain, positions and channels.")
        gain, positions, channels = arrays["gain"], arrays["positions"], arrays["channels"].astype(str).tolist()
        ours = {key: arrays[key] for key in arrays if key != "gain"} if VERSION_KEY in arrays else None
    if ours and ours[VERSION_KEY] > VERSION:
        raise RtsourceError(f"{path} has format {ours[VERSION_KEY]}, from a later rtsource; upgrade to read it.")
    columns = gain.size / max(1, len(channels) * len(positions))
    shapes = [(len(channels), len(positions) * columns), (len(channels), len(positions), columns)]
    if columns not in (1, 2, 3) or gain.shape not in shapes or positions.shape[1:] != (3,):
        raise RtsourceError(
            f"In {path}, gain is {gain.shape} and positions {positions.shape} for {len(channels)} channels; "
            "give (channels, points, 3), or (channels, points) for fixed orientations, and (points, 3)."
        )
    by_points = gain.reshape(len(channels), len(positions), -1).transpose(1, 2, 0)
    if not ours:
        return _in_head_frame(channels, positions.astype(float), by_points, settings.forward_frame or "head")
    if settings.forward_frame not in (None, "head"):
        raise RtsourceError(f"rtsource wrote {path} in the head frame; remove forward_frame.")
    space = SourceSpace(
        positions,
        anatomy=ours["anatomy"].item(),
        vertices=tuple(ours[key] for key in sorted(ours) if key.startswith("vertices_")),
        **{key: ours.get(key) for key in ("to_mni", "to_mri", "to_scanner")},
    )
    return Imported(channels, space, by_points, int(ours["grade"]), normals=ours.get("normals"))


def _from_fieldtrip(path: Path, settings: HeadSettings) -> Imported:
    try:
        variables = loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise RtsourceError(f"{path} is a MATLAB 7.3 file; save it with -v7.") from None
    models: list[Any] = [value for value in variables.values() if isinstance(value, dict) and "leadfield" in value]
    if len(models) != 1 or not {"pos", "label", "unit"} <= set(models[0]):
        raise RtsourceError(
            f"{path} does not hold one structure with leadfield, pos, label and unit; "
            "save what ft_prepare_leadfield returns."
        )
    model = models[0]
    frame = settings.forward_frame or _FRAMES.get(str(model.get("coordsys")).lower())
    if frame is None:
        raise RtsourceError(f'{path} has no known coordsys; set forward_frame to "head", "ctf" or "mni".')
    channels = [str(label) for label in model["label"]]
    inside = [index for index, field in enumerate(model["leadfield"]) if np.size(field) >= len(channels)]
    gain = np.array([np.reshape(model["leadfield"][index], (len(channels), -1)).T for index in inside])
    metres = _METRES_PER[model["unit"]]
    imported = _in_head_frame(channels, metres * model["pos"][inside], gain, frame)
    note = f"{path.name} was computed in {model['unit']}, and is scaled to SI units by the size of its fields."
    return replace(imported, notes=() if metres == 1 else (note,), metres=metres)


def _in_head_frame(channels: list[str], positions: Floats, gain: Floats, frame: str) -> Imported:
    """Three columns a point are along the file's axes, so they turn with the points."""
    if frame == "mni":
        to_mni = template.head_to_template()
        space = SourceSpace(apply_trans(np.linalg.inv(to_mni), positions), to_mni, anatomy="template")
        turn = np.linalg.inv(to_mni[:3, :3])
    else:
        turn = X_TO_THE_NOSE if frame == "ctf" else np.eye(3)
        space = SourceSpace(positions @ turn.T)
    return Imported(channels, space, turn @ gain if gain.shape[1] == 3 and frame != "head" else gain)
