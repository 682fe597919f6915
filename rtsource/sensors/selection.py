"""Which channels are imaged, and where they are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats, Indices, Mask
from rtsource.errors import RtsourceError, some
from rtsource.sensors import readers
from rtsource.sensors.array import SensorArray
from rtsource.sensors.caps import bipolar
from rtsource.sensors.coils import is_placed, place_coils
from rtsource.sensors.electrodes import place_electrodes, settle_own_electrodes, unplaced_error
from rtsource.sensors.names import is_not_brain, match, require_one_reference
from rtsource.settings.stages import SensorSettings

MEG_TYPES = ("mag", "grad")
FEWEST_CHANNELS = 8
_ACCURATE_CHANNELS = 32
_CTF_COIL = FIFF.FIFFV_COIL_CTF_GRAD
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
    def left_out_lines(self) -> list[str]:
        reasons = dict.fromkeys(self.left_out.values())
        names = {reason: [name for name, why in self.left_out.items() if why == reason] for reason in reasons}
        return [f"left out ({reason}): {some(these, 20)}" for reason, these in names.items()]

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

    def only(self, chosen: Mask) -> "Sensors":
        """With the reference channels that these need."""
        places = [*np.flatnonzero(chosen), *range(len(self.picks), len(self.info.ch_names))]
        return replace(self, info=mne.pick_info(self.info, places, verbose="error"), picks=self.picks[chosen])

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

    def in_head_frame(self) -> Floats:
        """(channels, 3), NaN where a place is not known, as it need not be with a lead field from elsewhere."""
        count, to_head = len(self.picks), self.info["dev_head_t"]
        positions = np.array([channel["loc"][:3] for channel in self.info["chs"][:count]])
        meg = np.isin(self.types, MEG_TYPES)
        positions[meg] = np.nan if to_head is None else mne.transforms.apply_trans(to_head, positions[meg])
        positions[[not is_placed(self.info, index) for index in range(count)]] = np.nan
        return positions

    def eye_distances(self) -> Floats | None:
        """From each sensor to the nearer eye; None unless all their places are known."""
        distances = np.linalg.norm(self.in_head_frame()[:, None] - _EYES, axis=2).min(axis=1)
        return distances if np.isfinite(distances).all() else None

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

    def names_of(self, kind: str) -> list[str]:
        return [self._names[index] for index, place in self.places.items() if self.types[place] == kind]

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
    _drop_bipolar(choice)
    bad = _bad_places(declared, geometry, settings)
    choice.drop("marked bad", lambda place: place in bad)
    if modelled is not None:
        with_rows = match(geometry.ch_names, modelled)
        choice.drop("not in the lead field", lambda place: place not in with_rows)
    _keep_modality(choice, settings.sensors)

    _require_enough(choice)
    if choice.of_type(*MEG_TYPES):
        _require_same_compensation(declared, geometry)
    notes = _place(choice, geometry, settings) if modelled is None else []
    if modelled is not None:
        settle_own_electrodes(geometry, choice.of_type("eeg"))
    require_one_reference(choice.names_of("eeg"))
    if len(choice.places) < _ACCURATE_CHANNELS:
        notes.append(f"With {len(choice.places)} channels, a source's place is known only to centimetres.")

    projectors = (*geometry["projs"], *(declared["projs"] if settings.info else ()))
    # In order of name, so that neither the maps nor the cache depend on the sender's order.
    picks = sorted(choice.places, key=lambda index: geometry.ch_names[choice.places[index]])
    info = _picked(geometry, [choice.places[index] for index in picks])
    return Sensors(info, np.array(picks), projectors, choice.left_out, tuple(notes))


def _drop_bipolar(choice: _Choice) -> None:
    names, places = choice.names_of("eeg"), choice.of_type("eeg")
    pairs = sorted(bipolar(names))
    choice.drop("bipolar", {places[index] for index in pairs}.__contains__)
    if pairs and len(choice.places) < FEWEST_CHANNELS:
        raise RtsourceError(
            f"The channels {some(names[index] for index in pairs)} are bipolar, each between two electrodes; "
            "export the recording against one common reference."
        )


def _place(choice: _Choice, geometry: mne.Info, settings: SensorSettings) -> list[str]:
    """Complete the geometry, and drop the channels that it cannot place. Returns the notes."""
    names = choice.names_of("eeg")
    if meg := choice.of_type(*MEG_TYPES):
        place_coils(geometry, meg, settings)
    notes = place_electrodes(geometry, choice.of_type("eeg"), settings.montage) if names else []
    choice.drop("no position", lambda place: not is_placed(geometry, place))
    unplaced = [name for name, reason in choice.left_out.items() if reason == "no position"]
    if names and len(choice.names_of("eeg")) < min(FEWEST_CHANNELS, len(names)):
        raise unplaced_error([name for name in unplaced if name in names], names, settings.montage)
    _require_enough(choice)
    return notes + ([f"The channels {some(unplaced)} have no position, and are left out."] if unplaced else [])


def _require_same_compensation(declared: mne.Info, geometry: mne.Info) -> None:
    """Only CTF's own coil types carry a grade, so a stream without them says nothing."""
    ours, theirs = (
        {int(channel["coil_type"]) >> 16 for channel in info["chs"] if int(channel["coil_type"]) & 0xFFFF == _CTF_COIL}
        for info in (declared, geometry)
    )
    if ours and theirs and ours != theirs:
        raise RtsourceError(
            f"The data has CTF compensation grade {max(ours)} and the --info file grade {max(theirs)}; "
            "give a recording of the data's grade with --info."
        )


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
