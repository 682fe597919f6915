"""Which channels are imaged, and where they are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError, some
from rtsource.sensors import readers
from rtsource.sensors.array import SensorArray
from rtsource.sensors.coils import is_placed, place_coils
from rtsource.sensors.electrodes import place_electrodes
from rtsource.sensors.names import is_not_brain, match, require_one_reference
from rtsource.settings.stages import SensorSettings

MEG_TYPES = ("mag", "grad")
FEWEST_CHANNELS = 8
_ACCURATE_CHANNELS = 32
_EYES = np.array([[-0.033, 0.07, 0.0], [0.033, 0.07, 0.0]])  # An adult's, in the head frame.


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

    @cached_property
    def types(self) -> list[str]:
        return self.info.get_channel_types()[: len(self.picks)]

    @property
    def has_meg(self) -> bool:
        return any(kind in MEG_TYPES for kind in self.types)

    @property
    def has_eeg(self) -> bool:
        return "eeg" in self.types

    @cached_property
    def array(self) -> SensorArray:
        positions = np.array([channel["loc"][:3] for channel in self.info["chs"][: len(self.picks)]])
        transform = self.info["dev_head_t"] if self.has_meg else None
        return SensorArray(tuple(self.names), positions, None if transform is None else transform["trans"])

    def coil_positions(self) -> Floats:
        """The MEG sensors, in the head frame."""
        return mne.transforms.apply_trans(self.info["dev_head_t"], self._positions(*MEG_TYPES))

    def scalp_points(self) -> Floats:
        """The electrodes, else the digitised head without the face; empty if there are too few to show a shape."""
        digitised = [point for point in self.info["dig"] or () if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
        shapes = [self._positions("eeg")]
        for kind in (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG):
            points = np.array([point["r"] for point in digitised if point["kind"] == kind]).reshape(-1, 3)
            shapes.append(points[np.isfinite(points.sum(axis=1)) & ((points[:, 2] >= 0) | (points[:, 1] <= 0))])
        return next((points for points in shapes if len(points) >= FEWEST_CHANNELS), np.empty((0, 3)))

    def eye_distances(self) -> Floats | None:
        """From each sensor to the nearer eye; None unless all their places are known."""
        count = len(self.picks)
        if not all(is_placed(self.info, index) for index in range(count)):
            return None
        positions = np.array([channel["loc"][:3] for channel in self.info["chs"][:count]])
        if (meg := np.isin(self.types, MEG_TYPES)).any():
            if self.info["dev_head_t"] is None:
                return None
            positions[meg] = self.coil_positions()
        return np.linalg.norm(positions[:, None] - _EYES, axis=2).min(axis=1)

    def _positions(self, *types: str) -> Floats:
        chosen = [index for index, kind in enumerate(self.types) if kind in types and is_placed(self.info, index)]
        return np.array([self.info["chs"][index]["loc"][:3] for index in chosen]).reshape(-1, 3)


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


def choose_sensors(declared: mne.Info, settings: SensorSettings, modelled: list[str] | None = None) -> Sensors:
    """Choose among the `declared` channels. With `modelled`, a lead field's rows, no positions are needed."""
    geometry = readers.read_info(settings.info) if settings.info else declared.copy()
    choice = _Choice(declared.ch_names, match(declared.ch_names, geometry.ch_names), geometry)
    if not choice.places:
        raise RtsourceError(
            f"None of the channels {some(declared.ch_names)} is in {settings.info}, which has "
            f"{some(geometry.ch_names)}; give an --info file from the same sensors."
        )
    choice.drop("not MEG or EEG", lambda place: choice.types[place] not in (*MEG_TYPES, "eeg"))
    choice.drop("not a brain signal, by its name", lambda place: is_not_brain(geometry.ch_names[place]))
    bad = _bad_places(declared, geometry, settings)
    choice.drop("marked bad", lambda place: place in bad)
    if modelled is not None:
        with_rows = match(geometry.ch_names, modelled)
        choice.drop("not in the lead field", lambda place: place not in with_rows)
    _keep_modality(choice, settings.sensors)

    _require_enough(choice)
    require_one_reference(
        [declared.ch_names[at] for at, place in choice.places.items() if choice.types[place] == "eeg"]
    )

    notes: list[str] = []
    if modelled is None:
        if meg := choice.of_type(*MEG_TYPES):
            place_coils(geometry, meg, settings)
        if eeg := choice.of_type("eeg"):
            notes += place_electrodes(geometry, eeg, settings.montage)
        choice.drop("no position", lambda place: not is_placed(geometry, place))
        _require_enough(choice)
    if len(choice.places) < _ACCURATE_CHANNELS:
        notes.append(f"With {len(choice.places)} channels, a source's place is known only to centimetres.")

    projectors = (*geometry["projs"], *(declared["projs"] if settings.info else ()))
    # In order of name, so that neither the maps nor the cache depend on the sender's order.
    picks = sorted(choice.places, key=lambda index: geometry.ch_names[choice.places[index]])
    info = _picked(geometry, [choice.places[index] for index in picks])
    return Sensors(info, np.array(picks), projectors, choice.left_out, tuple(notes))


def _bad_places(declared: mne.Info, geometry: mne.Info, settings: SensorSettings) -> set[int]:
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
            + f"; source imaging needs at least {FEWEST_CHANNELS}, and {_ACCURATE_CHANNELS} or more to be accurate."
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
