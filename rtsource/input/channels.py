"""What a stream or file declares about its channels, and the user's corrections to it."""

from dataclasses import dataclass

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.input.labels import Labelling
from rtsource.input.triggers import TriggerChannel, trigger_channels
from rtsource.input.units import si_factor
from rtsource.sensors.names import is_not_brain, match
from rtsource.sensors.readers import read_info
from rtsource.settings.stages import InputSettings


@dataclass(frozen=True)
class Declared:
    """A channel's number times its `steps` is in its unit. Where that is empty or unknown, EEG is in `likely_unit`.

    `fault` says what is wrong with the names, which `labels` can mend.
    """

    info: mne.Info
    units: list[str]
    steps: Floats
    likely_unit: str = "microvolts"
    fault: str | None = None


@dataclass(frozen=True)
class InputChannels:
    """`scales` takes each channel's numbers to SI units, and a trigger's to its codes."""

    info: mne.Info
    scales: Floats
    notes: tuple[str, ...]
    triggers: tuple[TriggerChannel, ...]


def resolve(declared: Declared, settings: InputSettings) -> InputChannels:
    info, units = declared.info.copy(), [unit if si_factor(unit) else "" for unit in declared.units]
    labelling = Labelling(info, units)
    if settings.labels:
        labelling.apply(settings.labels, names_are_faulty=bool(declared.fault))
    if declared.fault and not labelling.is_by_order:
        raise RtsourceError(f"{declared.fault}; correct it at the sender, or name every channel in order as labels.")
    types = info.get_channel_types()
    if settings.info:
        geometry = read_info(settings.info)
        known_types = geometry.get_channel_types()
        for index, place in match(info.ch_names, geometry.ch_names).items():
            types[index] = known_types[place]

    factors, notes = _factors(info.ch_names, types, units, declared.likely_unit, settings)
    triggers = trigger_channels(info)
    factors[[trigger.row for trigger in triggers]] = 1.0  # Many are said to be in microvolts.
    return InputChannels(info, factors * declared.steps, (*labelling.notes, *notes), triggers)


def _factors(
    names: list[str], types: list[str], units: list[str], likely_unit: str, settings: InputSettings
) -> tuple[Floats, list[str]]:
    for unit in settings.units.values():
        if si_factor(unit) is None:
            raise RtsourceError(f"The unit {unit!r} is not known; write one like V, uV, T, fT or fT/cm.")
    true_units: dict[str, str] = {str(kind): unit for kind, unit in settings.units.items()}
    usual = {"eeg": likely_unit, "mag": "T", "grad": "T/m"}
    factors = np.ones(len(units))
    assumed: dict[str, list[str]] = {}
    for index, kind in enumerate(types):
        factor = si_factor(true_units.get(kind, units[index]))
        if factor is None and kind in usual:
            factor = si_factor(usual[kind])
            if not is_not_brain(names[index]):
                assumed.setdefault(usual[kind], []).append(names[index])
        factors[index] = factor or 1.0
    return factors, [
        f"{some(these, 3)} declare no known unit, so {unit} is assumed." for unit, these in assumed.items()
    ]
