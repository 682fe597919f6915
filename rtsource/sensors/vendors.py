"""Opens any vendor's recording with the right one of MNE's readers."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.errors import RtsourceError
from rtsource.sensors.trials import end_to_end

_Reader = Callable[[Path], Any]
_NOT_RECORDINGS = {
    "cov": "a noise covariance; give it with --noise-cov",
    "forward": "a forward solution; give it with --forward",
    "bem surfaces": "head surfaces; give it as the setting bem",
    "bem solution": "a BEM; give it as the setting bem",
    "transform": "a coregistration; give it as the setting trans",
    "ica": "an ICA solution; give it as the setting ica",
    "proj": "projectors; give it as the setting projectors",
    "src": "a source space; give it as the setting source_space",
}
_POSITIONS = (
    ".bvct",
    ".bvef",
    ".xml",
    ".elc",
    ".elp",
    ".sfp",
    ".hpts",
    ".hsp",
    ".pos",
    ".loc",
    ".locs",
    ".ced",
    ".xyz",
)
# A file that is only a part of a recording, and the suffixes that its header may have.
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    ".evt": (".cnt",),
    ".head": (".data",),
}


def main_file(path: Path) -> Path:
    """The one to open, for any of a recording's files."""
    if path.parent.suffix.lower() in (".ds", ".mff") and path.suffix.lower() in (".meg4", ".res4", ".bin"):
        return path.parent
    if path.is_dir() and (path / "config").is_file():
        return next((part for part in sorted(path.iterdir()) if part.name[:2] in ("c,", "e,")), path)
    suffixes = _HEADERS.get(path.suffix.lower(), ())
    headers = (path.with_suffix(spelled) for suffix in suffixes for spelled in (suffix, suffix.upper()))
    return next((header for header in headers if header.exists()), path)


@contextmanager
def quietly() -> Iterator[None]:
    """mffpy prints, and pymatreader warns of every MATLAB object that it skips."""
    with mne.use_log_level("error"), redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        yield


def open_raw(path: Path) -> mne.io.BaseRaw:
    """Averages and epochs are laid end to end."""
    path = main_file(path)
    with quietly():
        opened = _reader_of(path)(path)
        return opened if isinstance(opened, mne.io.BaseRaw) else end_to_end(opened)


def _reader_of(path: Path) -> _Reader:
    suffix = path.suffix.lower()
    if suffix in (".tsv", ".csv"):
        raise RtsourceError(f"{path} is a table, not a recording; give sensor positions with --montage.")
    if suffix in _POSITIONS:
        raise RtsourceError(f"{path} holds positions, not a recording; give it with --montage.")
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return _fif
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if path.is_dir() and any(path.glob("*.ncs")):
        return partial(_with_extra, mne.io.read_raw_neuralynx, "neo", "neuralynx")
    if path.is_file() and suffix[1:] not in _OF_READ_RAW and (path.parent / "config").is_file():
        return _four_d
    if suffix[1:] not in _OF_READ_RAW:
        raise RtsourceError(f"{path} has no format that MNE reads; docs/files.md lists them. Export it as EDF or FIF.")
    return mne.io.read_raw


def _with_extra(reader: _Reader, module: str, extra: str, path: Path) -> Any:
    if find_spec(module) is None:
        raise RtsourceError(f'{path} needs the reader {module}; run `pip install ".[{extra}]"` in the checkout.')
    return reader(path)


def _or_else(first: _Reader, second: _Reader, path: Path) -> Any:
    """If neither can, the first one's complaint stands."""
    try:
        return first(path)
    except Exception as complaint:
        try:
            return second(path)
        except Exception:
            raise complaint from None


def _fif(path: Path) -> Any:
    try:
        return mne.io.read_raw_fif(path, allow_maxshield="yes")
    except Exception:
        if (kind := mne.what(path)) in _NOT_RECORDINGS:
            raise RtsourceError(f"{path} holds no samples but {_NOT_RECORDINGS[kind]}.") from None
        if kind not in ("evoked", "epochs"):
            raise
    return mne.read_evokeds(path) if kind == "evoked" else mne.read_epochs(path)


def _cnt(path: Path) -> mne.io.BaseRaw:
    """Two vendors share the suffix, and ANT's reader crashes the process on the other's files."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return _with_extra(mne.io.read_raw_ant, "antio", "ant", path)
    raw = _or_else(mne.io.read_raw_cnt, _neuroscan_of_either_width, path)
    return raw.set_montage(None)  # They are places on a screen, not on the head.


def _neuroscan_of_either_width(path: Path) -> mne.io.BaseRaw:
    """Some headers do not say. 32-bit samples that are read as 16-bit ones mix each channel with another."""
    narrow = mne.io.read_raw_cnt(path, data_format="int16")
    samples = narrow.get_data(stop=min(narrow.n_times, 2000))
    next_sample, next_but_one = (np.median(np.abs(samples[:, lag:] - samples[:, :-lag]).mean(axis=1)) for lag in (1, 2))
    return narrow if next_sample < 1.2 * next_but_one else mne.io.read_raw_cnt(path, data_format="int32")


def _fieldtrip(path: Path) -> Any:
    from pymatreader import read_mat

    variables = read_mat(path, ignore_fields=["previous", "cfg"])
    found = [name for name, value in variables.items() if isinstance(value, dict) and {"label", "time"} <= set(value)]
    if len(found) != 1:
        raise RtsourceError(
            f"{path} holds {len(found)} FieldTrip data structures; save just one that ft_preprocessing returns, "
            "or give a lead field with --forward."
        )
    structure = variables[found[0]]
    reader = mne.read_evoked_fieldtrip if "avg" in structure else mne.read_epochs_fieldtrip
    whole, in_pieces = (partial(read, info=None, data_name=found[0]) for read in (mne.io.read_raw_fieldtrip, reader))
    opened = _or_else(whole, in_pieces, path)
    # MNE calls whatever has no position misc, and only guesses at the MEG sensors' kind and frame.
    types = dict(zip(opened.ch_names, opened.get_channel_types(), strict=True))
    if "elec" not in structure and "grad" not in structure:
        opened.set_channel_types({name: "eeg" for name in types if types[name] == "misc"}, on_unit_change="ignore")
    for channel in opened.info["chs"]:
        if types[channel["ch_name"]] != "eeg":
            channel["loc"] = np.full(12, np.nan)
    return opened


def _curry(path: Path) -> Any:
    """MNE leaves the electrodes in Curry's frame, with x to the left and y to the back, and calls it the head's."""
    opened = mne.io.read_raw_curry(path)
    electrodes = [opened.info["chs"][index] for index in mne.pick_types(opened.info, eeg=True, exclude=())]
    points = {
        kind: np.array([point["r"] for point in opened.info["dig"] or () if point["kind"] == kind])
        for kind in (FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_EEG)
    }
    landmarks, positions = points.values()
    if len(positions) == len(electrodes) and len(landmarks) == 3:
        left, nasion, right = landmarks
        to_head = np.diag([-1.0, -1, 1, 1])
        if not np.allclose(np.linalg.norm(landmarks, axis=1), np.linalg.norm(nasion)):  # Else MNE has made them up.
            to_head = mne.transforms.get_ras_to_neuromag_trans(nasion, left, right)
        for channel, position in zip(electrodes, mne.transforms.apply_trans(to_head, positions), strict=True):
            channel["loc"][:3] = position
    return opened


def _four_d(path: Path) -> mne.io.BaseRaw:
    shape = path.with_name("hs_file")
    return mne.io.read_raw_bti(path, path.with_name("config"), shape if shape.exists() else None)


def _edf(reader: Any) -> _Reader:
    """Many write their annotations in Latin-1, against the standard."""
    return partial(_or_else, reader, partial(reader, encoding="latin1"))


_BY_SUFFIX: dict[str, _Reader] = {
    ".edf": _edf(mne.io.read_raw_edf),
    ".bdf": _edf(mne.io.read_raw_bdf),
    ".cnt": _cnt,
    ".mat": _fieldtrip,
    ".raw": mne.io.read_raw_egi,
    ".mff": partial(_or_else, mne.io.read_raw_egi, mne.read_evokeds_mff),
    ".set": partial(_or_else, mne.io.read_raw_eeglab, mne.read_epochs_eeglab),
    ".data": partial(mne.io.read_raw_nicolet, ch_type="eeg"),
    ".mefd": partial(_with_extra, mne.io.read_raw, "pymef", "mef"),
    **dict.fromkeys((".avr", ".mul"), mne.read_evoked_besa),
    **dict.fromkeys((".cdt", ".dpa", ".dpo", ".dap", ".rs3", ".cef"), _curry),
    ".dat": partial(_or_else, _curry, mne.io.read_raw_bci2k),
    **{f".ns{number}": mne.io.read_raw_nsx for number in range(1, 7)},
}
_OF_READ_RAW = ("vhdr", "ahdr", "eeg", "gdf", "nxe", "nedf", "lay", "ds", "sqd", "con", "bin")
