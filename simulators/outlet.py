"""Sends a signal over LSL at its true pace."""

import time

import numpy as np
import pylsl

from rtsource.errors import RtsourceError
from simulators.blocks import Signal
from simulators.describe import describe

_CHUNK_SECONDS = 0.005
_BUFFER_SECONDS = 30


class Sender:
    """The samples go to the stream `name`, and the markers to `name-markers`."""

    def __init__(self, name: str, signal: Signal) -> None:
        if not name:
            raise RtsourceError("An LSL stream needs a name; give one with --name.")
        self._signal = signal
        self._samples = pylsl.StreamOutlet(describe(name, signal.info), max_buffered=_BUFFER_SECONDS)
        markers = pylsl.StreamInfo(f"{name}-markers", "Markers", 2, 0, "string", f"rtsource-markers-{name}")
        markers.set_channel_labels(["label", "truth"])
        self._markers = pylsl.StreamOutlet(markers)

    def run(self) -> None:
        """Until the process ends. No sample leaves before the time that it is stamped with."""
        sfreq = self._signal.info["sfreq"]
        length = max(1, round(_CHUNK_SECONDS * sfreq))
        origin, sent = pylsl.local_clock(), 0
        for samples, markers in self._signal.blocks():
            rows = np.ascontiguousarray(samples.T, dtype=np.float32)
            for start in range(0, len(rows), length):
                stop = min(start + length, len(rows))
                newest = origin + (sent + stop - 1) / sfreq
                time.sleep(max(0.0, newest - pylsl.local_clock()))
                self._samples.push_chunk(rows[start:stop], newest)
                for marker in markers:
                    if start <= marker.sample < stop:
                        self._markers.push_sample([marker.label, marker.truth], origin + (sent + marker.sample) / sfreq)
            sent += len(rows)
