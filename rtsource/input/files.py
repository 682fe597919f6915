"""Recordings, read a piece at a time."""

from collections.abc import Iterator
from pathlib import Path

import mne

from rtsource.errors import RtsourceError, reading
from rtsource.input.channels import resolve
from rtsource.input.chunks import Chunk
from rtsource.input.mne_files import MneReader
from rtsource.input.xdf import XdfReader
from rtsource.input.xdf_chunks import is_xdf
from rtsource.settings.stages import InputSettings

_VALUES_AT_ONCE = 500_000
_BLOCK = 100  # Samples. MNE's NEDF reader fails on a piece that starts inside one of the file's blocks of five.


class Recording:
    """An XDF file, or any that MNE reads. Times, the `markers`' too, count from its first sample."""

    def __init__(self, path: Path, settings: InputSettings) -> None:
        self.path = path
        with reading(path, "recording"):
            self._reader = XdfReader(path, settings) if is_xdf(path) else MneReader(path)
        self.channels = resolve(self._reader.declared, settings)
        self.info: mne.Info = self.channels.info
        self.n_samples = self._reader.n_samples
        self.first_time = float(self._reader.raw.first_time) if isinstance(self._reader, MneReader) else 0.0
        """Seconds from the start of the acquisition, by which MaxFilter counts."""
        self.markers = sorted(self._reader.markers)
        self.notes = [*self._reader.notes, *self.channels.notes, *self._shielding_notes(settings)]

    def chunks(self) -> Iterator[Chunk]:
        length = _BLOCK * max(1, _VALUES_AT_ONCE // (_BLOCK * len(self.info.ch_names)))
        for start in range(0, self.n_samples, length):
            with reading(self.path, "recording"):
                samples, times = self._reader.read(start, min(start + length, self.n_samples))
            if len(times):
                yield Chunk(samples * self.channels.scales[:, None], times)

    def _shielding_notes(self, settings: InputSettings) -> list[str]:
        if not self.info.get("maxshield"):
            return []
        cause = f"{self.path.name} was recorded with active shielding (MaxShield), which distorts the MEG's fields"
        if settings.sensors != "eeg" and len(mne.pick_types(self.info, meg=True)):
            raise RtsourceError(f"{cause}; run MaxFilter or MNE's maxwell_filter on it first.")
        return [f"{cause} but not the EEG."]
