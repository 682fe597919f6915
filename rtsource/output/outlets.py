"""Region values, time courses and events over LSL and OSC. No send can block."""

import socket
from contextlib import suppress
from urllib.parse import quote, urlsplit

import numpy as np
import pylsl
from pythonosc.osc_message_builder import build_msg
from pythonosc.udp_client import UDPClient

from rtsource.columns import columns, label, newest_of_courses
from rtsource.errors import RtsourceError
from rtsource.frames import Frame, ProtocolEvent

_BUFFER_SECONDS = 10
_ANALYTIC = ("envelope", "phase")


class _Outlet:
    """An LSL stream's layout is fixed, so it is made anew when that changes."""

    def __init__(self, name: str, kind: str) -> None:
        self._name, self._kind = name, kind
        self._layout: tuple[list[str], float] | None = None

    def push(self, labels: list[str], sfreq: float, rows: object, newest: float) -> None:
        if (labels, sfreq) != self._layout:
            self._layout = (labels, sfreq)
            info = pylsl.StreamInfo(self._name, self._kind, len(labels), sfreq, "float32", source_id="")
            info.set_channel_labels(labels)
            # Maps pause. Unless told so, XDF readers spread the samples evenly over the pauses.
            info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
            self._outlet = pylsl.StreamOutlet(info, max_buffered=_BUFFER_SECONDS)
        self._outlet.push_chunk(np.ascontiguousarray(rows, dtype=np.float32), newest)


class LslOutlets:
    def __init__(self, station: str) -> None:
        self._values = _Outlet(f"rtsource-{station}-regions", "Regions")
        self._courses = _Outlet(f"rtsource-{station}-courses", "VirtualSensors")
        self._envelopes = _Outlet(f"rtsource-{station}-envelopes", "Envelopes")
        # There from the start, so that a recorder has it before the first cue.
        events = pylsl.StreamInfo(f"rtsource-{station}-events", "Markers", 2, 0, "string", source_id="")
        events.set_channel_labels(["marker", "event"])
        self._events = pylsl.StreamOutlet(events)

    def send_event(self, event: ProtocolEvent, text: str) -> None:
        self._events.push_sample([event.marker.encode(errors="replace").decode(), text], event.timestamp)

    def send(self, frame: Frame, rate: float) -> None:
        flat = columns(frame)
        self._values.push([label(path) for path in flat], rate, [list(flat.values())], frame.timestamp)
        if frame.regions:
            courses = np.transpose([region.course for region in frame.regions.values()])
            self._courses.push(list(frame.regions), frame.course_rate, courses, frame.timestamp)
            both = {label((name, key)): getattr(own, key) for name, own in frame.regions.items() for key in _ANALYTIC}
            self._envelopes.push(list(both), frame.course_rate, np.transpose(list(both.values())), frame.timestamp)


class OscOutlet:
    def __init__(self, address: str, station: str) -> None:
        try:
            parts = urlsplit(f"//{address}")
            if not (parts.hostname and parts.port):
                raise ValueError
            # Looked up once, since a name server can take seconds. Most OSC programs listen on IPv4 alone.
            found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
            family, *_, (host, *_) = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            self._client = UDPClient(str(host), parts.port, family=family)
        except socket.gaierror:
            raise RtsourceError(
                f"The host of --osc {address!r} is not known; check its name, or give its address."
            ) from None
        except (ValueError, OSError):
            raise RtsourceError(f"--osc {address!r} is no address; write it as HOST:PORT.") from None
        self._station = station

    def send(self, frame: Frame, rate: float) -> None:
        for path, value in (columns(frame) | newest_of_courses(frame)).items():
            address = "/".join(quote(part, safe="") for part in ("rtsource", self._station, *path))
            with suppress(OSError):  # Nobody listening, or a full buffer: UDP promises nothing.
                self._client.send(build_msg(f"/{address}", value))
