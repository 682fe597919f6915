"""Finding an LSL stream and pulling its samples."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
import pylsl
import pylsl.util

from rtsource import limits
from rtsource.errors import RtsourceError
from rtsource.input.channels import resolve
from rtsource.input.chunks import Chunk
from rtsource.input.description import parse_description
from rtsource.limits import require_within
from rtsource.settings.stages import InputSettings

_BUFFER_SECONDS = 60
_ANSWER_SECONDS = 3.0
_SEARCH_SECONDS = (0.4, 1.0)

# Discovery that never leaves this machine, for the demo, the tests and the benchmarks.
# Each query holds one of LSL's 32 ports for its MaxRTT. A sender that finds them all taken cannot be found on loopback.
LOOPBACK_CONFIG = """\
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[ports]
IPv6 = disable
[lab]
KnownPeers = {127.0.0.1}
[tuning]
UnicastMinRTT = 0.1
MulticastMinRTT = 0.05
UnicastMaxRTT = 0.4
MulticastMaxRTT = 0.2
[log]
level = -3
"""


class StreamLost(Exception):
    """The sender has gone, or does not answer."""


@contextmanager
def losing() -> Iterator[None]:
    try:
        yield
    except (pylsl.util.LostError, pylsl.util.TimeoutError):
        raise StreamLost from None


def clock() -> float:
    return pylsl.local_clock()


def visible_streams(seconds: float) -> list[pylsl.StreamInfo]:
    return sorted(pylsl.resolve_streams(seconds), key=lambda stream: stream.name())


def searches() -> Iterator[list[pylsl.StreamInfo]]:
    """The visible streams, again and again. liblsl asks a lab's KnownPeers only half a second into a search."""
    return map(visible_streams, itertools.cycle(_SEARCH_SECONDS))


def only_named(name: str, streams: list[pylsl.StreamInfo]) -> pylsl.StreamInfo | None:
    """Compared here because LSL's own query cannot match a name with an apostrophe."""
    matches = [stream for stream in streams if stream.name() == name]
    if len(matches) > 1:
        hosts = ", ".join(stream.hostname() for stream in matches)
        raise RtsourceError(f"{len(matches)} LSL streams are named {name!r} (on {hosts}); stop or rename all but one.")
    return matches[0] if matches else None


class Inlet:
    """One connection. It never recovers by itself, since a sender may come back with other channels."""

    def __init__(self, stream: pylsl.StreamInfo, settings: InputSettings) -> None:
        # liblsl sets aside its buffer at once.
        require_within(stream.channel_count(), limits.CHANNELS, "channels", "send fewer")
        require_within(stream.nominal_srate(), limits.SAMPLE_RATE, "Hz", "decimate at the sender")
        self._inlet = pylsl.StreamInlet(stream, max_buflen=_BUFFER_SECONDS, recover=False, as_numpy=True)
        with losing():
            self.xml: str = self._inlet.info(_ANSWER_SECONDS).as_xml()
        self.channels = resolve(parse_description(self.xml), settings)
        self._most = max(1024, round(5 * stream.nominal_srate()))

    def __enter__(self) -> Self:
        """Subscribe. Samples from before this call never arrive."""
        with losing():
            self._inlet.open_stream(_ANSWER_SECONDS)
            self._inlet.time_correction(_ANSWER_SECONDS)  # Only the first estimate blocks.
        return self

    def __exit__(self, *_: object) -> None:
        self._inlet.close_stream()

    @property
    def has_backlog(self) -> bool:
        return bool(self._inlet.samples_available() > self._most // 10)

    def chunks_for(self, seconds: float) -> Iterator[Chunk]:
        deadline = clock() + seconds
        while clock() < deadline:
            if chunk := self.pull(0.1):
                yield chunk

    def pull(self, timeout: float) -> Chunk | None:
        """All that has arrived, stamped by this machine's LSL clock. None if nothing came in time."""
        with losing():
            first, stamp = self._inlet.pull_sample(timeout)
            if stamp is None:
                return None
            rest, stamps = self._inlet.pull_chunk(0.0, min(self._most, self._inlet.samples_available() + 64))
            offset = self._inlet.time_correction(_ANSWER_SECONDS)
        samples = np.vstack([first, rest]) * self.channels.scales
        return Chunk(samples.T, np.append(stamp, stamps) + offset)
