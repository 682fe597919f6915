"""Gives each EEG channel a position: from a montage, from the data, or by its standard name."""

import re
from pathlib import Path

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.sensors import caps
from rtsource.sensors.digitisers import read_positions
from rtsource.sensors.head_frame import FEWEST_POSITIONS, in_head_frame
from rtsource.sensors.layout import Layout
from rtsource.sensors.names import match

_PRESET_BY_COUNT = {8: '"openbci-cyton" or "unicorn"', 16: '"openbci-cyton-daisy"', 17: '"unicorn"'}


def read_layout(name_or_path: str) -> Layout:
    """One of MNE's montages, or any file with positions."""
    if name := caps.built_in_named(name_or_path):
        return caps.built_in(name)
    if not (path := Path(name_or_path)).exists():
        raise RtsourceError(
            f"The montage {name_or_path!r} is neither a file nor one of MNE's; check the path, or choose from "
            f"{', '.join(mne.channels.get_builtin_montages())}."
        )
    return read_positions(path)


def place_electrodes(info: mne.Info, channels: list[int], montage: str | None) -> list[str]:
    """Set these channels' positions in `info`, NaN where there is none. Returns what had to be assumed."""
    names = [info.ch_names[index] for index in channels]
    if montage:
        positions, notes = _from_montage(names, montage)
    else:
        positions, notes = _from_data(names, Layout.of_info("the data", info, channels))
    for index, position in zip(channels, positions, strict=True):
        info["chs"][index]["loc"] = np.append(position, np.zeros(9))
    return notes


def settle_own_electrodes(info: mne.Info, channels: list[int]) -> None:
    """Beside a lead field from elsewhere they only place the template and the eyes, so faulty ones are dropped."""
    if Layout.of_info("the data", info, channels).names:
        try:
            place_electrodes(info, channels, None)
        except RtsourceError:
            for index in channels:
                info["chs"][index]["loc"] = np.full(12, np.nan)


def unplaced_error(unplaced: list[str], names: list[str], montage: str | None) -> RtsourceError:
    """For EEG channels with these `names`, of which too few are left without the `unplaced`."""
    remedy = "give the cap's layout with --montage, or the electrodes' names as labels"
    if cap := next((cap for cap, _ in caps.vendors_caps(names) if cap != caps.built_in_named(montage or "")), None):
        remedy += f"; their names fit --montage {cap}"
    elif {"A1", "A32", "B32"} <= set(names) and "C1" not in names:
        remedy += "; their names fit --montage biosemi64"
    elif len(names) in _PRESET_BY_COUNT and all(re.search(r"\d$", name) for name in unplaced):
        remedy += f"; with an OpenBCI's or a Unicorn's usual wiring, labels may be {_PRESET_BY_COUNT[len(names)]}"
    where = montage or "the data or the 10-05 system"
    return RtsourceError(f"The EEG channels {some(unplaced)} have no position in {where}; {remedy}.")


def _from_data(names: list[str], own: Layout) -> tuple[Floats, list[str]]:
    reason = "The data has no electrode positions"
    if len(own.names) >= FEWEST_POSITIONS:
        if not (seated := in_head_frame(own)).say_only_names:
            return _looked_up(names, own.names, seated.positions), list(seated.notes)
        reason = "The data's electrode positions are ideal ones and not in the head frame"
    template = caps.template()
    positions = _looked_up(names, list(template), np.array(list(template.values())), caps.of_another_cap(names))
    return positions, [f"{reason}, so {caps.TEMPLATE}'s are used."]


def _from_montage(names: list[str], montage: str) -> tuple[Floats, list[str]]:
    layout, cap = read_layout(montage), caps.built_in_named(montage)
    seated = in_head_frame(layout)
    if cap in ("biosemi16", "biosemi32", "biosemi64"):
        names = _by_pin(names, layout)
    # A digitised cap may lack many of its electrodes. One of MNE's that does is another cap.
    foreign = caps.of_another_cap(names, layout.names, 0.2 if cap else 0.45)
    positions, notes = _looked_up(names, layout.names, seated.positions, foreign), list(seated.notes)
    fitting = [name for name, _ in caps.vendors_caps(names)]
    has_the_names = np.isfinite(positions[:, 0]).mean() > 0.5
    if cap and has_the_names and fitting and len(layout.names) > 1.2 * len(caps.built_in(fitting[0]).names):
        raise RtsourceError(
            f"{cap} has {len(layout.names)} electrodes and the data {len(names)}, and each size of cap has its own "
            f"numbering; choose --montage {fitting[0]}, or give this cap's positions as a file."
        )
    return positions, notes


def _by_pin(names: list[str], layout: Layout) -> list[str]:
    """BioSemi's sender names the connectors' pins, A1 to B32, which its caps of up to 64 wire in a fixed order."""
    pins = match(names, [f"{'AB'[pin // 32]}{pin % 32 + 1}" for pin in range(len(layout.names))])
    if len(pins) < len(match(names, layout.names)) or "C32" in names:
        return names
    return [layout.names[pins[index]] if index in pins else f"pin {name}" for index, name in enumerate(names)]


def _looked_up(names: list[str], known: list[str], places: Floats, but_not: set[int] | None = None) -> Floats:
    found = {index: place for index, place in match(names, known).items() if index not in (but_not or ())}
    positions = np.full((len(names), 3), np.nan)
    positions[list(found)] = places[list(found.values())]
    return positions
