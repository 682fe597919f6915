"""Matching channels by name, however an amplifier spells it."""

import re
from collections.abc import Sequence

from rtsource.errors import RtsourceError, some

_EEG_PREFIX = re.compile(r"^eeg[\s_:.-]*(?=[a-z])")
_SUFFIX = re.compile(r"[\s_:-]+(ref|le|re|ar|avg|av|car|cms|a1|a2|m1|m2|a1a2|m1m2|cz)$|(?<=[a-z]\d\d)-\d{3,4}$")
_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def plain(name: str) -> str:
    """`EEG Fp1-REF`, `FP1.` and `Fp1` are one name, and so are `MLC11-606` and `MLC11`."""
    bare = _EEG_PREFIX.sub("", name.casefold().strip(" .\t\0"))
    return re.sub(r"[\s.]", "", _SUFFIX.sub("", bare))


def _modern(name: str) -> str:
    return _NEW_NAMES.get(plain(name), plain(name))


def match(names: Sequence[str], known: Sequence[str]) -> dict[int, int]:
    """For each of `names` that is among `known`, its index there. The closest spelling wins."""
    found: dict[int, int] = {}
    for spelling in (str, plain, _modern):
        places = {spelling(name): place for place, name in reversed(list(enumerate(known)))}
        for index, name in enumerate(names):
            if index not in found and spelling(name) in places:
                found[index] = places[spelling(name)]
    first_at: dict[int, int] = {}
    for index, place in found.items():
        if first_at.setdefault(place, index) != index:
            raise RtsourceError(
                f"The channels {names[first_at[place]]!r} and {names[index]!r} both stand for {known[place]!r}; "
                "rename one of them."
            )
    return dict(sorted(found.items()))


def places_of(names: Sequence[str], known: Sequence[str], holder: str) -> list[int]:
    """The index of every one of `names` in `known`, which `holder` describes for the message."""
    found = match(names, known)
    if missing := [name for index, name in enumerate(names) if index not in found]:
        raise RtsourceError(
            f"{holder} lacks {some(missing)}; give one made for these sensors, or list those in bad_channels."
        )
    return list(found.values())
