"""Sends a signal over LSL at its true pace."""

import time
from collections.abc import Sequence

import mne
import numpy as np
import pylsl

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from simulators.blocks import Signal
from simulators.describe import describe
from simulators.faults import Fault

_CHUNK_SECONDS = 0.005
_BUFFER_SECONDS = 30


class Sender:
    """The samples go to the stream `name`, and the markers to `name-markers`."""

    def __init__(self, name: str, signal: Signal, faults: Sequence[Fault] = ()) -> None:
        if not name:
            raise RtsourceError("An LSL stream needs a name; give one with --name.")
        self._name = name
        self._signal = signal
        self._faults = faults
        self._samples: pylsl.StreamOutlet | None = None
        self._channels, self._every = np.arange(len(signal.info.ch_names)), 1
        self._open()
        markers = pylsl.StreamInfo(f"{name}-markers", "Markers", 2, 0, "string", f"rtsource-markers-{name}")
        markers.set_channel_labels(["label", "truth"])
        self._markers = pylsl.StreamOutlet(markers)

    def run(self) -> None:
        """Until the process ends. No sample leaves before the time that it is stamped with."""
        sfreq = self._signal.info["sfreq"]
        length = max(1, round(_CHUNK_SECONDS * sfreq))
        origin, sent = pylsl.local_clock(), 0
        for samples, markers in self._signal.blocks():
            for start in range(0, samples.shape[1], length):
                indices = sent + np.arange(start, min(start + length, samples.shape[1]))
                time.sleep(max(0.0, origin + indices[-1] / sfreq - pylsl.local_clock()))
                if len(kept := indices[indices % self._every == 0]):
                    self._send(samples[:, kept - sent], kept[-1] / sfreq, origin)
                for marker in markers:
                    if start <= marker.sample < start + length:
                        self._markers.push_sample([marker.label, marker.truth], origin + (sent + marker.sample) / sfreq)
            sent += samples.shape[1]

    def _send(self, samples: Floats, elapsed: float, origin: float) -> None:
        begun = [fault for fault in self._faults if fault.start <= elapsed]
        present = {fault.kind for fault in begun if elapsed < fault.start + fault.duration}
        if present & {"other-rate", "other-channels"}:
            self._samples = None
            return
        if self._samples is None:
            kinds = [fault.kind for fault in begun]
            self._every = 2 ** kinds.count("other-rate")
            self._channels = np.arange(len(samples))[10 * kinds.count("other-channels") :]
            self._open()
        elif not present & {"gap", "silent"}:
            behind = sum(fault.duration for fault in begun if fault.kind == "backward")
            rows = np.ascontiguousarray(samples[self._channels].T, dtype=np.float32)
            self._samples.push_chunk(rows, origin + elapsed - behind)

    def _open(self) -> None:
        info = mne.pick_info(self._signal.info, self._channels, verbose="error")
        info = mne.Info({**info, "sfreq": info["sfreq"] / self._every})
        self._samples = pylsl.StreamOutlet(describe(self._name, info), max_buffered=_BUFFER_SECONDS)
