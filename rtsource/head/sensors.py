"""Which channels are imaged, and where they are."""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np

from rtsource.arrays import Indices
from rtsource.errors import RtsourceError, some
from rtsource.head import placing, readers
from rtsource.head.names import match
from rtsource.settings import Settings

MEG_TYPES = ("mag", "grad")
FEWEST_CHANNELS = 8


@dataclass(frozen=True)
class Sensors:
    """The imaged channels, as `picks` into the source's channels.

    `info` holds them in the same order, followed by any reference channels that the lead field needs.
    """

    info: mne.Info
    picks: Indices
    projectors: tuple[mne.Projection, ...]
    left_out: dict[str, str]
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return self.info.ch_names[: len(self.picks)]

    @property
    def types(self) -> list[str]:
        return self.info.get_channel_types()[: len(self.picks)]

    @property
    def has_meg(self) -> bool:
        return any(kind in MEG_TYPES for kind in self.types)

    @property
    def has_eeg(self) -> bool:
        return "eeg" in self.types


class _Choice:
    """Narrows the source's channels, remembering why each one went."""

    def __init__(self, names: list[str], places: dict[int, int], geometry: mne.Info) -> None:
        self._names = names
        self.places = places
        self.types = geometry.get_channel_types()
        self.left_out = {name: "not in --info" for index, name in enumerate(names) if index not in places}

    def drop(self, reason: str, applies: Callable[[int], bool]) -> None:
        """`applies` is asked about each remaining channel's place in the geometry."""
        for index, place in list(self.places.items()):
            if applies(place):
                self.left_out[self._names[index]] = reason
                del self.places[index]

    def of_type(self, *types: str) -> list[int]:
        return [place for place in self.places.values() if self.types[place] in types]


def choose_sensors(declared: mne.Info, settings: Settings, modelled: list[str] | None = None) -> Sensors:
    """Choose among the `declared` channels. With `modelled`, a lead field's rows, no positions are needed."""
    geometry = readers.read_info(settings.info) if settings.info else declared.copy()
    choice = _Choice(declared.ch_names, match(declared.ch_names, geometry.ch_names), geometry)
    if not choice.places:
        raise RtsourceError(
            f"None of the channels {some(declared.ch_names)} is in {settings.info}, which has "
            f"{some(geometry.ch_names)}; give an --info file from the same sensors."
        )
    choice.drop("not MEG or EEG", lambda place: choice.types[place] not in (*MEG_TYPES, "eeg"))
    bad = _bad_places(declared, geometry, settings)
    choice.drop("marked bad", lambda place: place in bad)
    if modelled is not None:
        with_rows = match(geometry.ch_names, modelled)
        choice.drop("not in the lead field", lambda place: place not in with_rows)
    _keep_modality(choice, settings.sensors)

    notes: list[str] = []
    if modelled is None:
        notes += placing.place(geometry, choice.of_type(*MEG_TYPES), choice.of_type("eeg"), settings)
        choice.drop("no position", lambda place: not placing.is_placed(geometry["chs"][place]))
    _require_enough(choice)

    projectors = (*geometry["projs"], *(declared["projs"] if settings.info else ()))
    info = _picked(geometry, list(choice.places.values()))
    return Sensors(info, np.array(list(choice.places)), projectors, choice.left_out, tuple(notes))


def _bad_places(declared: mne.Info, geometry: mne.Info, settings: Settings) -> set[int]:
    named = list(dict.fromkeys(settings.bad_channels))
    if unknown := [name for name in named if not match([name], declared.ch_names)]:
        raise RtsourceError(
            f"bad_channels lists {some(unknown)}, which the data lacks; use names like {some(declared.ch_names, 3)}."
        )
    marked = [*named, *declared["bads"], *geometry["bads"]]
    return {place for name in marked for place in match([name], geometry.ch_names).values()}


def _keep_modality(choice: _Choice, wanted: str) -> None:
    if wanted == "auto":
        wanted = "meg" if choice.of_type(*MEG_TYPES) else "eeg"
    elif wanted == "meg+eeg" and not (choice.of_type(*MEG_TYPES) and choice.of_type("eeg")):
        raise RtsourceError('sensors is "meg+eeg", but the data has only one of them; leave the setting out.')
    modalities = wanted.split("+")
    choice.drop(
        f'sensors is "{wanted}"',
        lambda place: ("eeg" if choice.types[place] == "eeg" else "meg") not in modalities,
    )


def _require_enough(choice: _Choice) -> None:
    if len(choice.places) < FEWEST_CHANNELS:
        reasons = some(f"{name}: {reason}" for name, reason in choice.left_out.items())
        raise RtsourceError(
            f"Only {len(choice.places)} MEG or EEG channels are usable"
            + (f" (left out: {reasons})" if reasons else "")
            + f"; source imaging needs at least {FEWEST_CHANNELS}, and 32 or more to be accurate."
        )


def _picked(geometry: mne.Info, places: list[int]) -> mne.Info:
    compensated = bool(geometry.compensation_grade) and any(
        kind in MEG_TYPES for kind in geometry.get_channel_types(places)
    )
    references = mne.pick_types(geometry, meg=False, ref_meg=compensated, exclude=())
    info = mne.pick_info(geometry, [*places, *references], verbose="error")
    if compensated and not info["comps"]:
        raise RtsourceError(
            f"The channels have CTF compensation of grade {geometry.compensation_grade}, but its coefficients or "
            "reference sensors are missing; give a recording of that grade with --info."
        )
    info["bads"] = []
    return info
