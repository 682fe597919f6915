"""Sensor arrays, each around the same spherical head."""

from collections.abc import Callable

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.sensors.shapes import cap_directions

HEAD_CENTER = np.array([0.0, 0.0, 0.04])
HEAD_RADIUS = 0.09
_SFREQ = 1000.0


def _digitise(info: mne.Info, electrodes: dict[str, Floats] | None = None) -> mne.Info:
    ear = np.sqrt(HEAD_RADIUS**2 - HEAD_CENTER[2] ** 2)
    montage = mne.channels.make_dig_montage(
        electrodes,
        nasion=[0, ear, 0],
        lpa=[-ear, 0, 0],
        rpa=[ear, 0, 0],
        hsp=HEAD_CENTER + HEAD_RADIUS * cap_directions(60, -0.3),
        coord_frame="head",
    )
    return info.set_montage(montage, verbose="error")


def _seat(info: mne.Info, head_in_device: tuple[float, float, float]) -> mne.Info:
    """Put the head's centre at a point of the helmet, a little tilted as heads are."""
    transform = np.eye(4)
    transform[:3, :3] = Rotation.from_euler("xz", [-6, 3], degrees=True).as_matrix()
    transform[:3, 3] = HEAD_CENTER - transform[:3, :3] @ head_in_device
    info["dev_head_t"] = mne.Transform("meg", "head", transform)
    return _digitise(info)


def _coils(prefix: str, coil_type: int, positions: Floats, normals: Floats) -> mne.Info:
    info = mne.create_info([f"{prefix}{index + 1:03d}" for index in range(len(positions))], _SFREQ, "mag")
    for channel, position, normal in zip(info["chs"], positions, normals, strict=True):
        across = _perpendicular(normal)
        channel["loc"] = np.concatenate([position, across, np.cross(normal, across), normal])
        channel["coil_type"] = coil_type
    return _seat(info, (0.0, 0.0, 0.0))


def _perpendicular(vectors: Floats) -> Floats:
    across = np.cross(vectors, [0.3, 0.5, 0.8])
    return across / np.linalg.norm(across, axis=-1, keepdims=True)


def _axial160() -> mne.Info:
    outward = cap_directions(160, -0.3)
    return _coils("AG", FIFF.FIFFV_COIL_KIT_GRAD, 0.115 * outward, outward)


def _opm() -> mne.Info:
    """64 sensors 7 mm off the scalp, each with a radial and a tangential axis."""
    outward = cap_directions(64, -0.3)
    positions = np.tile((HEAD_RADIUS + 0.007) * outward, (2, 1))
    return _coils("OPM", FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2, positions, np.vstack([outward, _perpendicular(outward)]))


def _eeg64() -> mne.Info:
    layout = mne.channels.make_standard_montage("biosemi64", head_size=HEAD_RADIUS).get_positions()["ch_pos"]
    info = mne.create_info(list(layout), 500.0, "eeg")
    return _digitise(info, {name: HEAD_CENTER + position for name, position in layout.items()})


SYSTEMS: dict[str, Callable[[], mne.Info]] = {
    "vectorview": lambda: _seat(mne.channels.read_meg_canonical_info("neuromag", verbose="error"), (0, 0.004, -0.004)),
    "ctf275": lambda: _seat(mne.channels.read_meg_canonical_info("ctf275", verbose="error"), (0, 0, -0.008)),
    "axial160": _axial160,
    "opm": _opm,
    "eeg64": _eeg64,
}


def system_named(name: str) -> mne.Info:
    if name.lower() not in SYSTEMS:
        raise RtsourceError(f"There is no simulated system {name!r}; choose one of {', '.join(SYSTEMS)}.")
    return SYSTEMS[name.lower()]()


def dipole_fields(
    info: mne.Info, positions: Floats, orientations: Floats, conductor: mne.bem.ConductorModel | None = None
) -> Floats:
    """(channels, dipoles): the field of 1 A m, zero on channels that are neither MEG nor EEG."""
    types = info.get_channel_types()
    if conductor is None:
        conductor = mne.make_sphere_model(HEAD_CENTER, HEAD_RADIUS if "eeg" in types else None, verbose="error")
    space = mne.setup_volume_source_space(pos={"rr": positions, "nn": orientations}, verbose="error")
    meg = "mag" in types or "grad" in types
    forward = mne.make_forward_solution(
        info,
        None,
        space,
        conductor,
        meg=meg,
        eeg="eeg" in types,
        ignore_ref=not info["comps"],
        verbose="error",
    )
    solution = forward["sol"]["data"].reshape(-1, len(positions), 3)
    fields = np.zeros((len(types), len(positions)))
    rows = [info.ch_names.index(name) for name in forward["sol"]["row_names"]]
    fields[rows] = np.einsum("cdx,dx->cd", solution, orientations)
    return fields
