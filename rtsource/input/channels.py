"""What a stream or file declares about its channels, and the user's corrections to it."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.input.units import si_factor
from rtsource.sensors.names import match
from rtsource.sensors.readers import read_info
from rtsource.settings.stages import InputSettings
from rtsource.settings.tables import Row, read_table

TYPES = {
    **{kind: kind for kind in ("eeg", "mag", "grad", "ref_meg")},
    **dict.fromkeys(("meg", "megmag", "meggradaxial"), "mag"),
    "meggradplanar": "grad",
}
_USUAL_UNITS = {"eeg": "microvolts", "mag": "T", "grad": "T/m"}


@dataclass(frozen=True)
class Declared:
    """A channel's number times its `steps` is in its unit, which may be empty or unknown."""

    info: mne.Info
    units: list[str]
    steps: Floats


@dataclass(frozen=True)
class InputChannels:
    """`scales` takes each channel's numbers to SI units."""

    info: mne.Info
    scales: Floats
    notes: tuple[str, ...]


def resolve(declared: Declared, settings: InputSettings) -> InputChannels:
    info, units = declared.info.copy(), list(declared.units)
    if isinstance(settings.labels, Path):
        _apply_rows(info, units, read_table(settings.labels, "channel table", {1: ("name",)}))
    elif settings.labels:
        _rename(info, list(settings.labels))
    types = info.get_channel_types()
    if settings.info:
        geometry = read_info(settings.info)
        known_types = geometry.get_channel_types()
        for index, place in match(info.ch_names, geometry.ch_names).items():
            types[index] = known_types[place]

    for unit in settings.units.values():
        if si_factor(unit) is None:
            raise RtsourceError(f"The unit {unit!r} is not known; write one like V, uV, T, fT or fT/cm.")
    true_units: dict[str, str] = {str(kind): unit for kind, unit in settings.units.items()}
    factors = np.ones(len(units))
    assumed: dict[str, list[str]] = {}
    for index, kind in enumerate(types):
        factor = si_factor(true_units.get(kind, units[index]))
        if factor is None and kind in _USUAL_UNITS:
            factor = si_factor(_USUAL_UNITS[kind])
            assumed.setdefault(_USUAL_UNITS[kind], []).append(info.ch_names[index])
        factors[index] = factor or 1.0
    notes = (f"{some(names, 3)} declare no known unit, so {unit} is assumed." for unit, names in assumed.items())
    return InputChannels(info, factors * declared.steps, tuple(notes))


def _apply_rows(info: mne.Info, units: list[str], rows: list[Row]) -> None:
    """A table that knows most of the channels is matched by name. Otherwise it names them, in order."""
    names = [row.name for row in rows]
    found = match(info.ch_names, names)
    if len(found) < 0.9 * min(len(names), len(info.ch_names)):
        _rename(info, names)
        found = dict(enumerate(range(len(rows))))
    types = info.get_channel_types()
    for index, place in found.items():
        row, name = rows[place], info.ch_names[index]
        if (kind := row.text("type")) and (wanted := TYPES.get(kind.casefold(), "misc")) != types[index]:
            info.set_channel_types({name: wanted}, on_unit_change="ignore", verbose="error")
        # What the source says of its own numbers stands; a file's are in SI units by now.
        if si_factor(units[index]) is None:
            units[index] = row.text("units", "unit")
        if row.text("status").casefold() == "bad" and name not in info["bads"]:
            info["bads"].append(name)


def _rename(info: mne.Info, labels: list[str]) -> None:
    if len(labels) != len(info.ch_names):
        raise RtsourceError(
            f"labels has {len(labels)} names for {len(info.ch_names)} channels; name every channel, in order."
        )
    require_distinct(labels, "labels")
    mne.rename_channels(info, dict(zip(info.ch_names, labels, strict=True)), verbose="error")


def require_distinct(labels: list[str], holder: str) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise RtsourceError(f"{holder} has several channels named {some(repeated)}; give each its own name.")
