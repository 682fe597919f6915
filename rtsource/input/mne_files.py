"""A recording in any format that MNE reads: its samples, their true times and units, and its annotations."""

from pathlib import Path

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.input.channels import Declared
from rtsource.input.edf import read_interruptions
from rtsource.input.events import Event, label_of
from rtsource.input.units import si_factor
from rtsource.sensors.vendors import main_file, open_raw, quietly

_IN_MICROVOLTS = (".set", ".cnt", ".raw", ".mff")
_PAUSE = "BAD_ACQ_SKIP"  # MNE fills it with zeros.
# Where two pieces were joined, in MNE's, EEGLAB's and BrainVision's words.
_JOINS = ("BAD boundary", "EDGE boundary", "boundary", "New Segment/")
_LEAST_IN_MICROVOLTS = 0.05  # EEG varies by far less in volts, and by far more in microvolts.


class MneReader:
    notes: tuple[str, ...] = ()

    def __init__(self, path: Path) -> None:
        path = main_file(path)
        self.raw = raw = open_raw(path)
        self.declared = _declared(raw, path.suffix.lower())
        self.n_samples = int(raw.n_times)
        self.files = [Path(name) for name in raw.filenames if name]
        interrupted = read_interruptions(path) if path.suffix.lower() in (".edf", ".bdf") else None
        self._onsets = interrupted.onsets if interrupted else None
        found = zip(raw.annotations.onset, raw.annotations.description, raw.annotations.duration, strict=True)
        events = [
            Event(float(at - raw.first_time), label_of(text), float(np.nan_to_num(span))) for at, text, span in found
        ]
        events = interrupted.events if interrupted else events
        self._has_pauses = any(event.label == _PAUSE for event in events)
        self._signals = mne.pick_types(raw.info, meg=True, eeg=True, exclude=())
        self.markers = [
            Event(event.time, "BAD_boundary") if event.label in _JOINS else event
            for event in events
            if event.label and (event.time > 0 or event.label not in _JOINS)
        ]

    def read(self, start: int, stop: int) -> tuple[Floats, Floats]:
        with quietly():
            samples, sfreq = self.raw.get_data(start=start, stop=stop), self.raw.info["sfreq"]
        indices = np.arange(start, stop)
        times = indices / sfreq
        if self._onsets is not None:
            records, within = np.divmod(indices, self.n_samples // len(self._onsets))
            times = self._onsets[records] + within / sfreq
        # Where a pause's annotation and its zeros disagree, the zeros are right.
        kept = samples[self._signals].any(axis=0) if self._has_pauses else slice(None)
        return samples[:, kept], times[kept]


def _declared(raw: mne.io.BaseRaw, suffix: str) -> Declared:
    """With the file's own numbers and units, so that the setting `units` can correct its header."""
    units, applied = ["0"] * len(raw.ch_names), np.ones(len(raw.ch_names))
    eeg = mne.pick_types(raw.info, eeg=True, exclude=())
    for index in eeg:
        stored = (raw._orig_units or {}).get(raw.ch_names[index], "")
        if suffix in (".edf", ".bdf", ".gdf"):
            # MNE scales microvolts and millivolts, and takes any other unit for volts.
            applied[index] = raw._raw_extras[0]["units"][index]
            units[index] = {1e-6: "uV", 1e-3: "mV"}.get(applied[index], stored)
        elif suffix in _IN_MICROVOLTS or (suffix in (".vhdr", ".ahdr") and si_factor(stored)):
            units[index] = "uV" if suffix in _IN_MICROVOLTS else stored
            applied[index] = si_factor(units[index])
        elif suffix == ".mat":
            units[index] = ""
    unknown = [index for index in eeg if si_factor(units[index]) is None]
    return Declared(raw.info, units, 1 / applied, _likely_unit(raw, unknown))


def _likely_unit(raw: mne.io.BaseRaw, channels: list[int]) -> str:
    if not channels:
        return "V"
    middle = raw.n_times // 2
    spreads = raw.get_data(channels, start=middle, stop=min(raw.n_times, middle + 2000), verbose="error").std(axis=1)
    return "microvolts" if np.mean(spreads > _LEAST_IN_MICROVOLTS) >= 0.5 * np.mean(spreads > 0) else "V"
