"""One headset's live run, on its own thread: inlet, imager, hub."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from rtsource.errors import NotReady, RtsourceError, some
from rtsource.frames import Frame
from rtsource.imager import Imager
from rtsource.input import lsl
from rtsource.input.chunks import Chunk
from rtsource.input.clock import LATE, SenderClock
from rtsource.input.markers import Marker
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.service.analyses import run_analyses
from rtsource.service.controls import Controls
from rtsource.service.markers import follow_markers
from rtsource.service.sinks import Sinks
from rtsource.service.status import StatusBoard

_SEARCH_SECONDS = 0.4
_PULL_SECONDS = 0.1
_SILENT_SECONDS = 1.0  # Without a sample: stalled.
_GONE_SECONDS = 5.0  # Without a sample: connect anew, since a dead link may never report itself.


class Stopped(Exception):
    """The service is shutting down."""


class Station:
    def __init__(
        self, controls: Controls, board: StatusBoard, hub: Hub, sinks: Sinks, progress: Callable[[float], None]
    ) -> None:
        self._controls = controls
        self._board = board
        self._hub = hub
        self._sinks = sinks
        self._show_progress = progress
        self._name = board.stream.name
        self._stopping = threading.Event()
        self._seq_offset = 0  # So that `seq` keeps rising across connections.

    def run(self) -> None:
        """Until `stop`. A stream that is unusable from the start raises; later trouble is waited out."""
        while not self._stopping.is_set():
            try:
                inlet = self._connect()
                self._follow(inlet, self._prepare(inlet))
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
        name = self._controls.settings.markers or f"{self._name}-markers"
        follow_markers(
            name, self._stopping, self._mark, lambda connected: setattr(self._board, "markers_connected", connected)
        )

    def run_analyses(self) -> None:
        """Until `stop`, on a thread of its own."""

        def publish(name: str) -> None:
            message, failure = None, None
            try:
                message = wire.analysis_message(self._controls.analyse(name))
            except NotReady:
                pass
            except Exception as error:
                failure = error
            self._hub.analyses[name].set(message)
            self._board.analysis_failed(name, failure)

        run_analyses(self._controls.settings.analyses, self._stopping, publish)

    def _mark(self, marker: Marker) -> None:
        if imager := self._controls.imager:
            imager.mark(marker.timestamp - self._controls.sender.shift, marker.label)
        self._sinks.marker(marker)
        with suppress(ValueError):
            self._board.true_sources = wire.Truth.model_validate_json(marker.truth).sources

    def stop(self) -> None:
        self._stopping.set()

    def _connect(self) -> lsl.Inlet:
        while not self._stopping.is_set():
            visible = lsl.visible_streams(_SEARCH_SECONDS)
            if stream := lsl.only_named(self._name, visible):
                return lsl.Inlet(stream, self._controls.settings)
            if self._board.state == "waiting":
                others = some(stream.name() for stream in visible) or "none"
                self._board.without_maps(
                    f"Waiting for an LSL stream named {self._name!r} (visible: {others}); start it, or check --stream."
                )
        raise Stopped

    def _prepare(self, inlet: lsl.Inlet) -> Imager:
        board, info = self._board, inlet.channels.info
        imager = self._controls.new_imager(info, self._progress)
        self._seq_offset = board.newest.seq if board.newest else 0
        channels = len(info.ch_names) - len(imager.left_out)
        board.stream = wire.StreamStatus(
            name=self._name, sfreq=info["sfreq"], channels=channels, left_out=imager.left_out
        )
        points = wire.points_json(imager.source_space)
        self._hub.source_space.set(points)
        self._sinks.connected(inlet, len(imager.positions), points)
        board.source_space = imager.source_space.id
        return imager

    def _progress(self, share: float) -> None:
        if self._stopping.is_set():
            raise Stopped
        self._board.detail = f"Computing the lead field: {share:.0%}."
        self._show_progress(share)

    def _follow(self, inlet: lsl.Inlet, imager: Imager) -> None:
        self._controls.sender = sender = SenderClock()
        with inlet:
            while True:
                chunk = self._next_chunk(inlet)
                arrival, fresh = lsl.clock(), not inlet.has_backlog
                frames = self._push(imager, chunk)
                if fresh:
                    sender.observe(chunk.timestamps[-1], arrival, interrupted=imager.pause is not None)
                if imager.pause:
                    self._board.without_maps(imager.pause)
                for frame in frames:
                    self._publish(replace(frame, timestamp=frame.timestamp + sender.shift))
                self._sinks.samples(chunk, inlet, sender.shift)
                self._board.recording = self._sinks.is_recording
                self._board.set_notes([*inlet.channels.notes, *imager.notes, *sender.notes, *self._sinks.notes])

    def _push(self, imager: Imager, chunk: Chunk) -> list[Frame]:
        self._board.samples += len(chunk.timestamps)
        self._board.busy_since = time.monotonic()
        try:
            return imager.push(*chunk, newest_only=True)
        finally:
            self._board.busy_since = None

    def _next_chunk(self, inlet: lsl.Inlet) -> Chunk:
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
        more = {"late": lsl.clock() - frame.timestamp > LATE, "head_moved": self._controls.head_is_moving}
        flags = (*frame.quality.flags, *(flag for flag, holds in more.items() if holds))
        frame = replace(frame, seq=frame.seq + self._seq_offset, quality=replace(frame.quality, flags=flags))
        packet = wire.Packet.of(frame)
        self._hub.packet.set(packet)
        self._board.published(frame, lsl.clock() - frame.timestamp)
        self._sinks.packet(packet, self._controls.settings.rate)
