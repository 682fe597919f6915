"""One headset's live run, on its own thread: inlet, run, hub."""

import threading
from collections.abc import Callable
from contextlib import suppress

from rtsource.errors import NotReady, RtsourceError, some
from rtsource.formats.named_files import pack
from rtsource.formats.steering import Connect
from rtsource.frames import Analysis, Frame
from rtsource.input import lsl
from rtsource.input.chunks import Chunk
from rtsource.input.clock import LATE, SenderClock
from rtsource.input.events import Event, Repeats
from rtsource.input.markers import marker_stream_names
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.run.run import Run
from rtsource.run.triggers import Triggers
from rtsource.service.analyses import run_analyses
from rtsource.service.events import Announcer
from rtsource.service.head_positions import PositionFollower
from rtsource.service.markers import MarkerFollower
from rtsource.service.outputs import Outlet
from rtsource.service.recordings import Recordings
from rtsource.service.status import StatusBoard
from rtsource.settings.stages import InputSettings

_PULL_SECONDS = 0.1
_SENDING_SECONDS = 0.003  # For which the outputs have the processor to themselves after a map.
_USUAL_CHUNK_SECONDS = 0.02
_SILENT_SECONDS = 1.0  # Without a sample: stalled.
_GONE_SECONDS = 5.0  # Without a sample: connect anew, since a dead link may never report itself.


class Stopped(Exception):
    """The service is shutting down."""


def _map_by_map(chunk: Chunk, sfreq: float, rate: float) -> list[Chunk]:
    """At high rates, even a sender's usual chunk may complete two maps. Of a longer one, only the newest is made."""
    (samples, timestamps), length = chunk, max(1, int(sfreq / rate))
    if not length < len(timestamps) <= min(2 * length, _USUAL_CHUNK_SECONDS * sfreq):
        return [chunk]
    return [
        Chunk(samples[:, at : at + length], timestamps[at : at + length]) for at in range(0, len(timestamps), length)
    ]


class Station:
    def __init__(
        self,
        run: Run,
        board: StatusBoard,
        hub: Hub,
        outlets: list[Outlet],
        recordings: Recordings,
        announcer: Announcer,
        progress: Callable[[float], None],
    ) -> None:
        self._run = run
        self._board = board
        self._hub = hub
        self._outlets = outlets
        self._recordings = recordings
        self._announcer = announcer
        self._show_progress = progress
        run.judge_lateness = lambda timestamp: lsl.clock() - timestamp > LATE
        self._name = board.stream_name
        self._stopping = threading.Event()
        names = marker_stream_names(self._name, run.settings)
        self._markers = MarkerFollower(names, self._mark_once, board.markers_reached)
        is_streamed = run.settings.head_positions and not run.settings.positions_file
        self._positions = PositionFollower(run.settings.head_positions or "", run.track_head) if is_streamed else None
        self._repeats = Repeats()
        self._has_published = False

    def run(self) -> None:
        """Until `stop`. A stream that is unusable from the start raises; later trouble is waited out."""
        while not self._stopping.is_set():
            try:
                inlet = self._connect()
                self._prepare(inlet)
                self._follow(inlet)
            except Stopped:
                return
            except lsl.StreamLost:
                self._board.without_maps(f"The LSL stream {self._name!r} was lost; waiting for it to return.")
            except RtsourceError as error:
                if self._board.newest is None:
                    raise
                self._board.without_maps(str(error))
                self._stopping.wait(1.0)
            except Exception as error:
                self._board.engine_failed(error)
                self._stopping.wait(1.0)

    def follow_markers(self) -> None:
        """Until `stop`, on a thread of its own."""
        self._markers.run(self._stopping)

    def follow_head(self) -> None:
        """Until `stop`, on a thread of its own."""
        if self._positions:
            self._positions.run(self._stopping)
        self._stopping.wait()

    def run_analyses(self, analyse: Callable[[str], Analysis]) -> None:
        """Until `stop`, on a thread of its own."""

        def publish(name: str) -> None:
            message, failure = None, None
            try:
                message = wire.analysis_message(analyse(name))
            except NotReady:
                pass
            except Exception as error:
                failure = error
            self._hub.analyses[name].set(message)
            self._board.analysis_failed(name, failure)

        run_analyses(self._run.settings.analyses, self._stopping, publish)

    def _mark_once(self, marker: Event) -> None:
        with self._run.undisturbed():
            if self._repeats.is_new(marker, self._markers):
                self._mark(marker)

    def _mark(self, marker: Event) -> None:
        with suppress(RtsourceError):  # One without a time.
            self._announcer.mark(marker)
        with suppress(ValueError):
            self._board.truth_told(wire.Truth.model_validate_json(marker.truth))

    def stop(self) -> None:
        self._stopping.set()

    def _connect(self) -> lsl.Inlet:
        for visible in lsl.searches():
            if self._stopping.is_set():
                break
            if stream := lsl.only_named(self._name, visible):
                return lsl.Inlet(stream, self._run.settings.of(InputSettings))
            if self._board.state == "waiting":
                others = some(stream.name() for stream in visible) or "none"
                self._board.without_maps(
                    f"Waiting for an LSL stream named {self._name!r} (visible: {others}); start it, or check --stream."
                )
        raise Stopped

    def _prepare(self, inlet: lsl.Inlet) -> None:
        run, info = self._run, inlet.channels.info
        origin = Connect(description=inlet.xml, scales=inlet.channels.scales.tolist(), files=pack(run.settings))
        run.connect(info, self._progress, origin)
        self._hub.source_space.set(wire.points_json(run.source_space))
        self._board.connected(info["sfreq"], len(info.ch_names), run.setup.left_out, run.source_space.id)

    def _progress(self, share: float) -> None:
        if self._stopping.is_set():
            raise Stopped
        self._board.computing(share)
        self._show_progress(share)

    def _follow(self, inlet: lsl.Inlet) -> None:
        sfreq = inlet.channels.info["sfreq"]
        sender = SenderClock(sfreq, self._run.settings.max_gap)
        triggers = Triggers(inlet.channels, self._run.settings.max_gap, self._repeats)
        with inlet:
            while True:
                chunk = self._next_chunk(inlet)
                sender.observe(chunk.timestamps, None if inlet.has_backlog else lsl.clock())
                self._markers.samples_shift = sender.shift
                with self._board.taking_in(len(chunk.timestamps)):
                    for part in _map_by_map(chunk, sfreq, self._run.rate):
                        self._image(part, sender.shift, triggers)
                notes = [*inlet.channels.notes, *sender.notes, *triggers.notes, *self._markers.notes]
                if self._positions:
                    self._positions.samples_shift = sender.shift
                    notes += self._positions.notes
                self._board.noted(notes, self._run.notes)

    def _image(self, chunk: Chunk, shift: float, triggers: Triggers) -> None:
        with self._run.undisturbed():
            self._run.shift_clock(shift)
            for event in triggers.events(chunk, shift):
                self._mark(event)
            frames = self._run.push(*chunk, newest_only=True)
            if pause := self._run.pause:
                self._board.without_maps(pause)
            for frame in frames:
                self._publish(frame)

    def _next_chunk(self, inlet: lsl.Inlet) -> Chunk:
        if self._has_published:
            self._has_published = False
            if not self._stopping.is_set() and (chunk := inlet.pull(_SENDING_SECONDS)):
                return chunk
            self._run.tidy_up()
        since = lsl.clock()
        while not self._stopping.is_set():
            if chunk := inlet.pull(_PULL_SECONDS):
                return chunk
            if lsl.clock() - since > _GONE_SECONDS:
                raise lsl.StreamLost
            if lsl.clock() - since > _SILENT_SECONDS:
                self._board.without_maps(f"The LSL stream {self._name!r} sends no samples; check the sender.")
        raise Stopped

    def _publish(self, frame: Frame) -> None:
        packet = wire.Packet.of(frame)
        self._hub.packet.set(packet)
        self._has_published = True
        self._board.published(frame, lsl.clock() - frame.timestamp)
        for outlet in self._outlets:
            outlet.send(frame, self._run.settings.rate)
        self._recordings.packet(packet)
