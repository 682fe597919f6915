"""Recordings, read a piece at a time."""

from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.input.channels import Declared, resolve
from rtsource.input.chunks import Chunk
from rtsource.input.xdf import XdfReader
from rtsource.input.xdf_chunks import is_xdf
from rtsource.settings.stages import InputSettings

_VALUES_AT_ONCE = 500_000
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


class MneReader:
    def __init__(self, path: Path) -> None:
        self.raw = raw = _open(path)
        self.declared = Declared(raw.info, ["0"] * len(raw.ch_names), np.ones(len(raw.ch_names)))
        self.n_samples = int(raw.n_times)
        self.files = [Path(name) for name in raw.filenames if name]
        onsets = raw.annotations.onset - raw.first_time
        self.markers = [(float(at), str(text)) for at, text in zip(onsets, raw.annotations.description, strict=True)]

    def read(self, start: int, stop: int) -> tuple[Floats, Floats]:
        times = np.arange(start, stop) / self.raw.info["sfreq"]
        return self.raw.get_data(start=start, stop=stop, verbose="error"), times


def _open(path: Path) -> mne.io.BaseRaw:
    if path.suffix.lower() in (".tsv", ".csv"):
        raise RtsourceError(f"{path} is a table, not a recording; give sensor positions with --montage.")
    try:
        return mne.io.read_raw(path, verbose="error")
    except Exception:
        kind = mne.what(path) if path.name.lower().endswith((".fif", ".fif.gz")) else None
        if kind == "evoked":
            return _end_to_end(mne.read_evokeds(path, verbose="error"))
        if kind in _NOT_RECORDINGS:
            raise RtsourceError(f"{path} holds no samples but {_NOT_RECORDINGS[kind]}.") from None
        raise


def _end_to_end(averages: list[mne.Evoked]) -> mne.io.BaseRaw:
    """Each with a marker at its time zero, and from its own first value, so that the joins make no steps."""
    pieces: list[Floats] = []
    level: Floats = np.zeros((1, 1))
    onsets = []
    for average in averages:
        onsets.append(sum(piece.shape[1] for piece in pieces) / average.info["sfreq"] + max(0.0, -average.times[0]))
        pieces.append(average.data - average.data[:, :1] + level)
        level = pieces[-1][:, -1:]
    raw = mne.io.RawArray(np.hstack(pieces), averages[0].info, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0.0, [average.comment for average in averages]))


class Recording:
    """An XDF file, or any that MNE reads. Times, the `markers`' too, count from its first sample."""

    def __init__(self, path: Path, settings: InputSettings) -> None:
        self.path = path
        with reading(path, "recording"):
            self._reader = XdfReader(path, settings.xdf_stream) if is_xdf(path) else MneReader(path)
        self.channels = resolve(self._reader.declared, settings)
        self.info: mne.Info = self.channels.info
        self.n_samples = self._reader.n_samples
        self.markers = self._reader.markers

    def chunks(self) -> Iterator[Chunk]:
        length = max(1, _VALUES_AT_ONCE // len(self.info.ch_names))
        for start in range(0, self.n_samples, length):
            with reading(self.path, "recording"):
                samples, times = self._reader.read(start, min(start + length, self.n_samples))
            yield Chunk(samples * self.channels.scales[:, None], times)
