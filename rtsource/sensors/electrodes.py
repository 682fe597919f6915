"""Puts electrodes in the head frame, whichever frame they came in."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading, some
from rtsource.sensors.names import match
from rtsource.sensors.tables import SUFFIXES, Layout, read_sensor_table

TEMPLATE_MONTAGE = "fsaverage_1005"
# BioSemi's C1 to C6 are not the 10-10 system's, so a few matching names prove nothing.
_LEAST_TEMPLATE_SHARE = 0.7
_MOST_TURN, _MOST_SHIFT, _MOST_MISFIT = np.radians(25), 0.025, 0.025


def read_layout(name_or_path: str) -> Layout:
    """One of MNE's montages, a sensor table, or any montage file that MNE reads."""
    built_in = {name.casefold(): name for name in mne.channels.get_builtin_montages()}
    # MNE's earlier name for these montages is the one in most people's scripts.
    name, path = name_or_path.strip().casefold().replace("standard_", "colin27_"), Path(name_or_path)
    if name in built_in:
        return _layout_of(mne.channels.make_standard_montage(built_in[name]))
    if not path.exists():
        raise RtsourceError(
            f"The montage {name_or_path!r} is neither a file nor one of MNE's; check the path, or choose from "
            f"{', '.join(built_in.values())}."
        )
    if path.suffix.lower() in SUFFIXES:
        return read_sensor_table(path)
    with reading(path, "montage"):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return _layout_of(mne.channels.read_dig_fif(path, verbose="error"))
        return _layout_of(mne.channels.read_custom_montage(path, verbose="error"))


def _layout_of(montage: mne.channels.DigMontage) -> Layout:
    found = montage.get_positions()
    landmarks = {name: found[name] for name in ("nasion", "lpa", "rpa") if found[name] is not None}
    positions = np.array(list(found["ch_pos"].values()))
    return Layout(list(found["ch_pos"]), positions, landmarks=landmarks if len(landmarks) == 3 else None)


def place_electrodes(info: mne.Info, channels: list[int], montage: str | None) -> list[str]:
    """Set these channels' positions in `info`, NaN where there is none. Returns what had to be assumed."""
    names = [info.ch_names[index] for index in channels]
    own = np.array([info["chs"][index]["loc"][:3] for index in channels])
    own[~own.any(axis=1)] = np.nan
    if montage is None and np.isfinite(own).any():
        # With digitised landmarks, they are in the head frame already.
        positions, notes = (own, []) if info["dig"] else _in_head_frame(names, own)
    else:
        positions, notes = _from_layout(names, montage)
    for index, position in zip(channels, positions, strict=True):
        info["chs"][index]["loc"] = np.append(position, np.zeros(9))
    return notes


def _from_layout(names: list[str], montage: str | None) -> tuple[Floats, list[str]]:
    layout = read_layout(montage or TEMPLATE_MONTAGE)
    positions = _positions_of(_cap_names(names, layout, montage), layout)
    placed = np.isfinite(positions).all(axis=1)
    if placed.mean() < (0.5 if montage else _LEAST_TEMPLATE_SHARE):
        unknown = some(names[index] for index in np.flatnonzero(~placed))
        raise RtsourceError(
            f"The EEG channels {unknown} have no position in {montage or 'the data or the 10-05 system'}; "
            "give the cap's layout with --montage, or the electrodes' names as labels."
        )
    if layout.landmarks is None:
        return _in_head_frame(names, positions)
    return positions, [] if montage else [f"The data has no electrode positions, so {TEMPLATE_MONTAGE}'s are used."]


def _cap_names(names: list[str], layout: Layout, montage: str | None) -> list[str]:
    """BioSemi's sender names the connectors' pins, A1 to B32, which its caps of up to 64 wire in a fixed order."""
    if (montage or "").strip().casefold() not in ("biosemi16", "biosemi32", "biosemi64"):
        return names
    pins = match(names, [f"{'AB'[pin // 32]}{pin % 32 + 1}" for pin in range(len(layout.names))])
    if len(pins) < len(match(names, layout.names)):
        return names
    return [layout.names[pins[index]] if index in pins else f"pin {name}" for index, name in enumerate(names)]


def _positions_of(names: list[str], layout: Layout) -> Floats:
    found = match(names, layout.names)
    positions = np.full((len(names), 3), np.nan)
    positions[list(found)] = layout.positions[list(found.values())]
    if layout.landmarks is None:
        return positions
    return mne.transforms.apply_trans(mne.transforms.get_ras_to_neuromag_trans(**layout.landmarks), positions)


def _in_head_frame(names: list[str], positions: Floats) -> tuple[Floats, list[str]]:
    """Without landmarks, standard names show which way the axes point: many tools have x to the nose."""
    template = _positions_of(names, read_layout(TEMPLATE_MONTAGE))
    placed = np.isfinite(positions).all(axis=1)
    both = placed & np.isfinite(template).all(axis=1)
    if both.sum() < max(4, _LEAST_TEMPLATE_SHARE * placed.sum()):
        return positions, [
            "The electrodes have no landmarks or standard names, so they are taken to be in the head frame "
            "(x right, y front, z up); add NAS, LPA and RPA if they are not."
        ]
    middle, template_middle = positions[both].mean(axis=0), template[both].mean(axis=0)
    turn, misfit = Rotation.align_vectors(template[both] - template_middle, positions[both] - middle)
    if misfit / np.sqrt(both.sum()) > _MOST_MISFIT:
        raise RtsourceError(
            "The electrodes' positions do not fit their names, however they are turned; "
            "check for a mirrored axis, a wrong unit or shifted labels."
        )
    shift = float(np.linalg.norm(middle - template_middle))
    if turn.magnitude() < _MOST_TURN and shift < _MOST_SHIFT:
        return positions, []
    return turn.apply(positions - middle) + template_middle, [
        f"The electrodes were not in the head frame, so they were turned by {np.degrees(turn.magnitude()):.0f} "
        f"degrees and moved by {1e3 * shift:.0f} mm to fit their names."
    ]
