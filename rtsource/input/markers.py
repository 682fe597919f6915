"""Events from an LSL marker stream."""

from typing import NamedTuple

import pylsl

from rtsource.input.lsl import losing

_ANSWER_SECONDS = 3.0
_LONGEST_LABEL = 200


class Marker(NamedTuple):
    """`truth` is the second channel, in which the simulator says where its sources are."""

    timestamp: float
    label: str
    truth: str


class MarkerInlet:
    def __init__(self, stream: pylsl.StreamInfo) -> None:
        self._inlet = pylsl.StreamInlet(stream, recover=False, as_numpy=True)
        with losing():
            self._inlet.open_stream(_ANSWER_SECONDS)

    def pull(self, timeout: float) -> Marker | None:
        with losing():
            samples, stamps = self._inlet.pull_chunk(timeout, max_samples=1)
            if not len(stamps):
                return None
            timestamp = stamps[0] + self._inlet.time_correction(_ANSWER_SECONDS)
        texts = [value.decode(errors="replace") if isinstance(value, bytes) else f"{value:g}" for value in samples[0]]
        return Marker(float(timestamp), texts[0][:_LONGEST_LABEL], texts[1] if len(texts) > 1 else "")
