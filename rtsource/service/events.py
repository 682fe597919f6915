"""Sends markers and a protocol's events to all who follow them."""

import math

from rtsource.formats.protocol_log import Entry
from rtsource.frames import ProtocolEvent
from rtsource.input.events import Event
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.output.outlets import LslOutlets
from rtsource.run.run import Run
from rtsource.service.outputs import Outlet
from rtsource.service.recordings import Recordings


class Announcer:
    def __init__(self, run: Run, hub: Hub, outlets: list[Outlet], recordings: Recordings) -> None:
        self._run = run
        self._hub = hub
        self._lsl = [outlet for outlet in outlets if isinstance(outlet, LslOutlets)]
        self._recordings = recordings
        run.listeners.append(self._logged)

    def mark(self, marker: Event, is_posted: bool = False) -> None:
        """One that did not come over REST is on LSL already."""
        with self._run.undisturbed():
            self._recordings.marker(marker)
            if math.isfinite(marker.time):
                self._send(ProtocolEvent(marker.time, "marker", marker.label), over_lsl=is_posted)
            if self._run.is_connected:
                self._run.mark(marker.time, marker.label, marker.duration)

    def _logged(self, entry: Entry) -> None:
        if isinstance(entry, ProtocolEvent):  # The others would reveal a sham.
            self._send(entry, over_lsl=True)

    def _send(self, event: ProtocolEvent, over_lsl: bool) -> None:
        text = wire.event_json(event)
        self._hub.events.set(text)
        for outlet in self._lsl if over_lsl else ():
            outlet.send_event(event, text)
