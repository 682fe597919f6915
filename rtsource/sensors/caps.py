"""The caps that MNE ships, and what a channel's name says about its place."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import mne

from rtsource.arrays import Floats
from rtsource.sensors.layout import Layout
from rtsource.sensors.names import canonical, halves, plain

TEMPLATE = "fsaverage_1005"
_EARS = ("A1", "A2", "M1", "M2")  # The template lacks them, so they come from Colin27, whose landmarks are the same.
_NEAR_ENOUGH = {"T1": "FT9", "T2": "FT10", "O9": "I1", "O10": "I2"}
# Those whose numbering is the vendor's own, so that no lab has it the other way round.
_VENDORS_CAPS = (
    *("GSN-HydroCel-32", "GSN-HydroCel-65_1.0", "GSN-HydroCel-129", "GSN-HydroCel-257"),
    *("biosemi128", "biosemi160", "biosemi256"),
)
_MOST_OF_A_CAP = 0.7
_FEWEST_STRANGERS = 3


@cache
def built_in(name: str) -> Layout:
    return Layout.of_montage(name, mne.channels.make_standard_montage(name))


def built_in_named(text: str) -> str | None:
    """MNE's earlier name for the Colin27 montages is the one in most people's scripts."""
    names = {name.casefold(): name for name in mne.channels.get_builtin_montages()}
    return names.get(text.strip().casefold().replace("standard_", "colin27_"))


@cache
def _places(name: str) -> dict[str, Floats]:
    layout = built_in(name)
    assert layout.landmarks
    to_head = mne.transforms.get_ras_to_neuromag_trans(**layout.landmarks)
    return dict(zip(layout.names, mne.transforms.apply_trans(to_head, layout.positions), strict=True))


@cache
def template() -> dict[str, Floats]:
    """The 10-05 system in the head frame."""
    places = _places(TEMPLATE)
    ears = {name: _places("colin27_1020")[name] for name in _EARS}
    return places | ears | {name: places[near] for name, near in _NEAR_ENOUGH.items()}


@cache
def _standard() -> dict[str, Floats]:
    return {canonical(name): at for name, at in template().items()}


def of_another_cap(names: Sequence[str], known: Sequence[str] = (), most_unknown: float = 0.2) -> set[int]:
    """Those in a numbered series of which over this share is neither `known` nor standard.

    BioSemi's C3 lies between its C2 and C4 and not over the hand, which only C7 to C32 give away.
    """
    usual = {*_standard(), *map(canonical, known)}
    series = [found[1] if (found := re.fullmatch(r"(\D+)\d+", canonical(name))) else None for name in names]
    sizes = Counter(series)
    unknown = Counter(letters for letters, name in zip(series, names, strict=True) if canonical(name) not in usual)
    return {
        index
        for index, letters in enumerate(series)
        if letters and unknown[letters] >= _FEWEST_STRANGERS and unknown[letters] > most_unknown * sizes[letters]
    }


def standard_places(names: Sequence[str]) -> dict[int, Floats]:
    """For those that are names of the 10-05 system."""
    foreign = of_another_cap(names)
    places = {index: _standard().get(canonical(name)) for index, name in enumerate(names) if index not in foreign}
    return {index: at for index, at in places.items() if at is not None}


def vendors_caps(names: Sequence[str]) -> Iterator[tuple[str, dict[int, Floats]]]:
    """Each cap that has about these names, with their places in it. The smallest comes first."""
    for cap in _VENDORS_CAPS:
        places = {plain(name): at for name, at in _places(cap).items()}
        found = {index: places[plain(name)] for index, name in enumerate(names) if plain(name) in places}
        if len(found) >= _MOST_OF_A_CAP * len(places) and len(found) >= 0.85 * len(names):
            yield cap, found


def bipolar(names: Sequence[str]) -> set[int]:
    """Those between two electrodes. `C3-Cz` is one only in a chain, and not where all are against Cz."""
    pairs = {index: parts for index, name in enumerate(names) if len(parts := halves(name)) == 2}
    seconds = {index: parts[1] for index, parts in pairs.items() if all(part in _standard() for part in parts)}
    counts = Counter(seconds.values())
    common = {second for second, count in counts.items() if count > max(3, len(seconds) / 3)}
    return {index for index, second in seconds.items() if second not in common and (common or len(counts) > 2)}
