"""Electrode positions from a digitiser's file or a recording, by MNE's readers where it has one."""

import codecs
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import defusedxml.ElementTree  # noqa: F401  MNE's CapTrak reader uses it without importing it.
import mne
import numpy as np

from rtsource.errors import RtsourceError, reading
from rtsource.sensors.layout import Layout, landmark_named
from rtsource.sensors.readers import read_info
from rtsource.sensors.tables import read_sensor_table
from rtsource.settings.textfiles import read_text

_Reader = Callable[[Path], mne.channels.DigMontage]
# By default MNE scales every head to 95 mm about the file's origin, wherever that is.
_AS_MEASURED = partial(mne.channels.read_custom_montage, head_size=None, verbose="error")
_FROM_ANGLES = partial(mne.channels.read_custom_montage, verbose="error")
_TEXT_READERS: dict[str, _Reader] = {
    **dict.fromkeys((".elc", ".sfp", ".csd", ".elp", ".xyz"), _AS_MEASURED),
    **dict.fromkeys((".loc", ".locs", ".eloc", ".txt"), _FROM_ANGLES),
    ".hpts": mne.channels.read_dig_hpts,
    ".dat": mne.channels.read_dig_dat,
}
_XML_READERS: dict[str, _Reader] = {
    ".bvct": mne.channels.read_dig_captrak,
    ".xml": mne.channels.read_dig_egi,
    ".bvef": _AS_MEASURED,
}
_TABLES = (".csv", ".tsv", ".ced", ".txt")
_WITH_HEAD_AXES = (".loc", ".locs", ".eloc", ".txt", ".elp", ".bvef", ".csd")  # Their formats fix them.


def is_recording(path: Path) -> bool:
    """Whether positions would be taken from it as from a recording's header."""
    suffix = path.suffix.lower()
    if suffix in (".dat", ".eeg") and path.is_file():  # Digitisers and amplifiers share these two.
        with path.open("rb") as file:
            start = file.read(4096)
        return b"\0" in start and not start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return suffix not in (*_TEXT_READERS, *_XML_READERS, *_TABLES, ".pos", ".hsp")


def read_positions(path: Path) -> Layout:
    suffix = path.suffix.lower()
    with reading(path, "montage"):
        if is_recording(path):
            return _of_recording(path)
        if suffix in _XML_READERS:
            return _through_a_copy(path, path.read_bytes(), _XML_READERS[suffix])
        return _of_text(path, read_text(path, "montage"))


def _of_text(path: Path, text: str) -> Layout:
    suffix, first_line = path.suffix.lower(), text.lstrip().partition("\n")[0].casefold()
    if suffix in (".hsp", ".eeg") or "fastscan" in text[:2000].casefold():
        raise RtsourceError(
            f"{path} holds a head's shape, whose points have no names; give a file with the electrodes, such as .elp."
        )
    if suffix == ".pos":
        return _of_polhemus(path, text)
    if suffix == ".elp" and "%F" in text:
        return _of_isotrak(path, text)
    if suffix in _TABLES and not (suffix == ".txt" and len(first_line.split()) == 3):  # Else site, theta and phi.
        return read_sensor_table(path)
    # The head's size tells the unit, and MNE knows only two of them.
    text = re.sub(r"UnitPosition\s+\w+", "UnitPosition m", text)
    lines = (line.rstrip() for line in text.split("\n"))
    return _through_a_copy(path, "".join(f"{line}\n" for line in lines if line).encode(), _TEXT_READERS[suffix])


def _through_a_copy(path: Path, content: bytes, reader: _Reader) -> Layout:
    """MNE's readers want a suffix in lower case, one encoding and no blank lines."""
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        (copy := Path(folder, f"positions{path.suffix.lower()}")).write_bytes(content)
        try:
            layout = Layout.of_montage(str(path), reader(copy))
        except Exception as error:
            raise ValueError(str(error).replace(str(copy), path.name) or type(error).__name__) from error
    return replace(layout, has_head_axes=copy.suffix in _WITH_HEAD_AXES)


def _of_isotrak(path: Path, text: str) -> Layout:
    """MNE reads the points, and has to be told the names that stand above them."""
    names = re.findall(r"^%N[ \t]+(.*?)[ \t]*\n(?://.*\n)*[ \t]*-?[\d.]", text, re.MULTILINE)
    if not names:
        raise RtsourceError(f"The points in {path} have no names; give a file that names its electrodes.")
    layout = _through_a_copy(path, text.encode(), partial(mne.channels.read_dig_polhemus_isotrak, ch_names=names))
    return replace(layout, has_head_axes=False)


def _of_polhemus(path: Path, text: str) -> Layout:
    """CTF's and Brainstorm's lines of `[number] [name] x y z`. MNE reads them only inside a recording."""
    measured = defaultdict(list)
    for cells in (line.split() for line in text.split("\n")):
        if len(cells) == 5 or (len(cells) == 4 and not cells[0].isdigit()):  # The rest is the head's shape.
            measured[landmark_named(cells[-4]) or cells[-4]].append([float(cell) for cell in cells[-3:]])
    if not measured:
        raise RtsourceError(f"{path} names no electrodes, so it is a head's shape or movement; give the cap's file.")
    return Layout.of(str(path), {name: np.mean(repeats, axis=0) for name, repeats in measured.items()})


def _of_recording(path: Path) -> Layout:
    try:
        info = read_info(path, "montage")
    except RtsourceError:
        if not path.name.lower().endswith((".fif", ".fif.gz")):
            raise
        return Layout.of_montage(str(path), mne.channels.read_dig_fif(path, verbose="error"))
    return Layout.of_info(str(path), info, list(mne.pick_types(info, eeg=True, exclude=())))
