"""One headset's live run, on its own thread: inlet, imager, hub."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace

from rtsource.errors import NotReady, RtsourceError, some
from rtsource.frames import Frame, SourceSpace
from rtsource.input import lsl
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.service.imager import Imager
from rtsource.service.meter import Meter
from rtsource.settings import Region, Settings

log = logging.getLogger(__name__)

_SEARCH_SECONDS = 0.4
_PULL_SECONDS = 0.1
_SILENT_SECONDS = 1.0  # Without a sample: stalled.
_GONE_SECONDS = 5.0  # Without a sample: connect anew, since a dead link may never report itself.


class Stopped(Exception):
    """The service is shutting down."""


class Station:
    def __init__(self, name: str, stream: str, settings: Settings, hub: Hub, progress: Callable[[float], None]) -> None:
        self._name = name
        self._stream = wire.StreamStatus(name=stream)
        self._settings = settings
        self._hub = hub
        self._show_progress = progress
        self._state: wire.State = "waiting"
        self._detail = f"Looking for the LSL stream {stream!r}."
        self._notes: list[str] = []
        self._meter = Meter()
        self._stopping = threading.Event()
        self._lock = threading.Lock()  # Requests change the imager between chunks.
        self._imager: Imager | None = None
        self._space: SourceSpace | None = None
        self._newest: Frame | None = None
        self._seq_offset = 0  # So that `seq` keeps rising across connections.

    def run(self) -> None:
        """Until `stop`. A stream that is unusable from the start raises; later trouble is waited out."""
        while not self._stopping.is_set():
            try:
                self._follow(self._connect())
            except Stopped:
                return
            except lsl.StreamLost:
                self._without_maps(f"The LSL stream {self._stream.name!r} was lost; waiting for it to return.")
            except RtsourceError as error:
                if self._newest is None:
                    raise
                self._without_maps(str(error))
                self._stopping.wait(1.0)

    def stop(self) -> None:
        self._stopping.set()

    def _connect(self) -> lsl.Inlet:
        name = self._stream.name
        while not self._stopping.is_set():
            visible = lsl.visible_streams(_SEARCH_SECONDS)
            if stream := lsl.only_named(name, visible):
                return lsl.Inlet(stream)
            if self._state == "waiting":
                others = some(stream.name() for stream in visible) or "none"
                self._without_maps(
                    f"Waiting for an LSL stream named {name!r} (visible: {others}); start it, or check --stream."
                )
        raise Stopped

    def _follow(self, inlet: lsl.Inlet) -> None:
        imager = self._prepare(inlet)
        with inlet:
            heard = lsl.clock()
            while not self._stopping.is_set():
                if chunk := inlet.pull(_PULL_SECONDS):
                    with self._lock:
                        frames = imager.push(*chunk, newest_only=True)
                    for frame in frames:
                        self._publish(frame)
                    heard = lsl.clock()
                elif lsl.clock() - heard > _GONE_SECONDS:
                    raise lsl.StreamLost
                elif lsl.clock() - heard > _SILENT_SECONDS:
                    self._without_maps(f"The LSL stream {self._stream.name!r} sends no samples; check the sender.")

    def _prepare(self, inlet: lsl.Inlet) -> Imager:
        info = inlet.description.info
        imager = Imager(info, self._settings, progress=self._progress)
        with self._lock:
            imager.watch(self._settings.regions)  # They may have changed meanwhile.
            self._imager = imager
        self._seq_offset = self._newest.seq if self._newest else 0
        self._stream = wire.StreamStatus(
            name=self._stream.name,
            sfreq=info["sfreq"],
            channels=len(info.ch_names) - len(imager.left_out),
            left_out=imager.left_out,
        )
        notes = [*inlet.description.notes, *imager.notes]
        for note in notes:
            if note not in self._notes:
                log.info(note)
        self._notes = notes
        space = SourceSpace(imager.positions)
        self._hub.source_space.set(wire.points_json(space))
        self._space = space
        return imager

    def _progress(self, share: float) -> None:
        if self._stopping.is_set():
            raise Stopped
        self._detail = f"Computing the lead field: {share:.0%}."
        self._show_progress(share)

    def _publish(self, frame: Frame) -> None:
        frame = replace(frame, seq=frame.seq + self._seq_offset)
        self._hub.packet.set(wire.Packet.of(frame))
        skipped = frame.seq - self._newest.seq - 1 if self._newest else 0
        self._meter.record(lsl.clock() - frame.timestamp, skipped)
        self._newest = frame
        if "warming_up" in frame.quality.flags:
            self._enter("warming_up", "Warming up: maps are coming, and sharpen as the long window fills.")
        else:
            self._enter("running", "Running.")

    def _without_maps(self, detail: str) -> None:
        self._hub.packet.set(None)
        self._enter("stalled" if self._newest else "waiting", detail)

    def _enter(self, state: wire.State, detail: str) -> None:
        if (state, detail) != (self._state, self._detail):
            self._state, self._detail = state, detail
            log.info(detail)

    def status(self) -> wire.Status:
        frame, missed = self._newest, self._hub.packet.missed
        return wire.Status(
            station=self._name,
            state=self._state,
            detail=self._detail,
            seq=frame.seq if frame else 0,
            stream=self._stream,
            source_space=self._space.id if self._space else None,
            rank=frame.quality.rank if frame else None,
            scanned=frame.quality.scanned if frame else None,
            rate=self._meter.rate(),
            behind=self._meter.behind,
            latency_ms=self._meter.latency(),
            drops=wire.Drops(maps=self._meter.skipped, websocket=missed["websocket"], mqtt=missed["mqtt"]),
            mqtt_connected=self._hub.mqtt_connected,
            notes=self._notes,
        )

    def regions(self) -> dict[str, Region]:
        return self._settings.regions

    def set_region(self, name: str, region: Region | None) -> None:
        with self._lock:
            regions = {key: value for key, value in {**self._settings.regions, name: region}.items() if value}
            if self._imager:
                self._imager.watch(regions)
            elif region:
                raise NotReady(f"There is no source space to place a region in yet. {self._detail}")
            self._settings = self._settings.model_copy(update={"regions": regions})
