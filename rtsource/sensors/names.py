"""Matching channels by name, however an amplifier spells it."""

import re
from collections.abc import Sequence

from rtsource.errors import RtsourceError, some

_EEG_PREFIX = re.compile(r"^eeg[\s_:.-]*(?=[a-z])")
_REFERENCE = re.compile(r"[\s_:-]+(ref|le|re|ar|avg|av|car|cms|a1|a2|m1|m2|a1a2|m1m2|(fp|af|f|fc|c|cp|p)z)$")
_SERIAL = re.compile(r"(?<=[a-z]\d\d)-\d{3,4}$|(?<=_b[xyz])-s?\d+$")  # CTF's, and FieldLine's.
_NOT_BRAIN = re.compile(
    r"trig|marker|stim|^sti\d|status|event|counter|index|timestamp|interpolat|battery|validation|quality|aux"
    r"|^exg?\d|eog|ecg|ekg|emg|^acc|gyro|^mag_?[xyz]$|resp|gsr|^temp|^pleth|^erg\d|photo"
    r"|^[ce]q_|s[ap]o2|^(pol)?dc\d|^bip\d|^plet$"
)
_NUMBERED = re.compile(r"^(?:e|eeg)?0*(?=\d+$)")  # EGI's E1 is EEG 001 in its digitiser's file.
_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def plain(name: str) -> str:
    """`EEG Fp1-REF`, `FP1.` and `Fp1` are one name, and so are `MLC11-606` and `MLC11`."""
    return re.sub(r"[\s.]", "", _SERIAL.sub("", _REFERENCE.sub("", _bare(name))))


def _bare(name: str) -> str:
    return _EEG_PREFIX.sub("", name.casefold().strip(" .\t\0"))


def is_not_brain(name: str) -> bool:
    """Amplifiers send counters, triggers, EOG and motion sensors typed as EEG."""
    return bool(_NOT_BRAIN.search(plain(name)))


def require_one_reference(names: Sequence[str]) -> None:
    """The average reference removes one common reference, not a different one for each side."""
    references = {suffix[1]: name for name in names if (suffix := _REFERENCE.search(_bare(name)))}
    if len(references) > 1:
        raise RtsourceError(
            f"The channels {some(references.values())} have different references; record against a single one."
        )


def canonical(name: str) -> str:
    """Looser than `plain`: `T3` is `T7`, `EEG 001` is `E1`, and an OPM's radial channel `L101_bz` is `L101`."""
    name = _NUMBERED.sub("e", plain(name)).removesuffix("_bz")
    return _NEW_NAMES.get(name, name)


def halves(name: str) -> list[str]:
    """The two electrodes of `EEG Fp1-F7`, or the one of `Fp1`."""
    return [canonical(half) for half in re.split(r"\s*[-:]\s*", _bare(name))[:2]]


def match(names: Sequence[str], known: Sequence[str]) -> dict[int, int]:
    """For each of `names` that is among `known`, its index there. The closest spelling wins."""
    found: dict[int, int] = {}
    for spelling in (str, plain, canonical):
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
