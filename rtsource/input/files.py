"""Recordings, read a piece at a time."""

from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from rtsource.errors import reading
from rtsource.input.chunks import Chunk

_VALUES_AT_ONCE = 500_000


class Recording:
    """Any file that MNE reads. Times count from its first sample."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path, "recording"):
            self._raw = mne.io.read_raw(path, verbose="error")
        self.info: mne.Info = self._raw.info
        self.n_samples = int(self._raw.n_times)

    def chunks(self) -> Iterator[Chunk]:
        length = max(1, _VALUES_AT_ONCE // len(self.info.ch_names))
        for start in range(0, self.n_samples, length):
            stop = min(start + length, self.n_samples)
            with reading(self.path, "recording"):
                samples = self._raw.get_data(start=start, stop=stop, verbose="error")
            yield Chunk(samples, np.arange(start, stop) / self.info["sfreq"])

    def markers(self) -> list[tuple[float, str]]:
        """The annotations' onsets and texts."""
        annotations = self._raw.annotations
        onsets = annotations.onset - self._raw.first_time
        return [(float(onset), str(text)) for onset, text in zip(onsets, annotations.description, strict=True)]
