"""Events from an LSL marker stream."""

from xml.etree.ElementTree import ParseError, fromstring

import numpy as np
import pylsl

from rtsource.errors import RtsourceError
from rtsource.input.events import Event, MarkerDecoder
from rtsource.input.lsl import losing
from rtsource.settings.stages import InputSettings

_ANSWER_SECONDS = 3.0
_BUFFER = 60  # Seconds, or hundreds of samples of an irregular stream.
_MOST_AT_ONCE = 4096


def marker_stream_names(stream: str, settings: InputSettings) -> list[str]:
    """Unless told, those that the simulator and mne-lsl's player give theirs."""
    return [settings.markers] if settings.markers else [f"{stream}-markers", f"{stream}-annotations"]


class MarkerInlet:
    def __init__(self, stream: pylsl.StreamInfo) -> None:
        size = _BUFFER if stream.nominal_srate() else 6 * _BUFFER
        self._inlet = pylsl.StreamInlet(stream, max_buflen=size, recover=False, as_numpy=True)
        with losing():
            try:
                self._decoder = MarkerDecoder(fromstring(self._inlet.info(_ANSWER_SECONDS).as_xml()))
            except (ParseError, ValueError):
                raise RtsourceError("The marker stream's description is malformed; correct it at the sender.") from None
            self._inlet.open_stream(_ANSWER_SECONDS)
            self._inlet.time_correction(_ANSWER_SECONDS)  # Only the first estimate blocks.

    def pull(self, timeout: float) -> list[Event]:
        """All that have arrived, stamped by this machine's LSL clock if the sender used its own."""
        with losing():
            count = min(max(1, self._inlet.samples_available()), _MOST_AT_ONCE)
            samples, stamps = self._inlet.pull_chunk(timeout, max_samples=count)
            if not len(stamps):
                return []
            return self._decoder.events(samples, np.add(stamps, self._inlet.time_correction(_ANSWER_SECONDS)))
