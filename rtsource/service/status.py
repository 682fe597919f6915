"""What the service says about itself. Written by the engine's thread, read from the event loop."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rtsource.errors import RtsourceError, some
from rtsource.frames import BaselineState, Frame
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.settings import Settings

log = logging.getLogger(__name__)

_RATE_SECONDS = 3.0
_BUSY_SECONDS = 1.5  # On one chunk: stalled.
_STUCK_SECONDS = 120.0  # Longer than any operator takes to compute: unhealthy.


class StatusBoard:
    def __init__(self, station: str, stream: str, hub: Hub) -> None:
        self._station = station
        self._hub = hub
        self._stream = wire.StreamStatus(name=stream)
        self._source_space: str | None = None
        self.state: wire.State = "waiting"
        self.detail = f"Looking for the LSL stream {stream!r}."
        self.newest: Frame | None = None
        self._markers_connected = False
        self._samples = self._errors = 0
        self._busy_since: float | None = None
        self._broken = False
        self._analysis_notes: dict[str, str] = {}
        self._true_sources: list[wire.TrueSource] = []
        self._stream_notes: list[str] = []
        self._logged: list[str] = []
        self._latencies: deque[tuple[float, float]] = deque(maxlen=1000)
        self._skipped, self._skipped_at = 0, -np.inf

    @property
    def stream_name(self) -> str:
        return self._stream.name

    def connected(self, sfreq: float, n_channels: int, left_out: dict[str, str], source_space: str) -> None:
        imaged = n_channels - len(left_out)
        self._stream = wire.StreamStatus(name=self.stream_name, sfreq=sfreq, channels=imaged, left_out=left_out)
        self._source_space = source_space

    def computing(self, share: float) -> None:
        self.detail = f"Computing the lead field: {share:.0%}."

    def markers_reached(self, connected: bool) -> None:
        self._markers_connected = connected

    def truth_told(self, truth: wire.Truth) -> None:
        self._true_sources = truth.sources

    @contextmanager
    def taking_in(self, n_samples: int) -> Iterator[None]:
        self._samples, self._busy_since = self._samples + n_samples, time.monotonic()
        try:
            yield
        finally:
            self._busy_since = None

    def published(self, frame: Frame, latency: float) -> None:
        now = time.monotonic()
        self._latencies.append((now, latency))
        if self.newest and (skipped := frame.seq - self.newest.seq - 1):
            self._skipped, self._skipped_at = self._skipped + skipped, now
        self.newest, self._broken = frame, False
        if "late" in frame.quality.flags:
            self._enter("stalled", "Maps are over a second late; check the network and this machine's load.")
        elif "warming_up" in frame.quality.flags:
            self._enter("warming_up", "Warming up: maps are coming, and sharpen as the long window fills.")
        else:
            self._enter("running", "Running.")

    def without_maps(self, detail: str) -> None:
        """Withdraws the last map too, so that nobody takes it for a fresh one."""
        self._hub.packet.set(None)
        self._enter("stalled" if self.newest else "waiting", detail)

    def engine_failed(self, error: Exception) -> None:
        """The message stays in the log: it may hold a path or data."""
        log.error("The engine failed.", exc_info=error)
        self._errors, self._broken = self._errors + 1, True
        self._hub.packet.set(None)
        self._enter(
            "stalled", f"The engine failed with {type(error).__name__} and starts over; the log has the details."
        )

    def analysis_failed(self, name: str, error: Exception | None) -> None:
        """None once it works again."""
        if error is None:
            self._analysis_notes = {key: note for key, note in self._analysis_notes.items() if key != name}
            return
        expected = isinstance(error, RtsourceError)
        if name not in self._analysis_notes:
            log.error("The analysis %s failed: %s", name, error, exc_info=None if expected else error)
        self._errors += not expected
        self._analysis_notes = self._analysis_notes | {
            name: f"{name} fails: {error if expected else type(error).__name__}"
        }

    @property
    def is_healthy(self) -> bool:
        return not self._broken and self._busy_for() < _STUCK_SECONDS

    async def watch_the_engine(self) -> None:
        """From the event loop, since an engine that hangs cannot say so."""
        while True:
            await asyncio.sleep(0.2)
            if self._busy_for() > _BUSY_SECONDS:
                self.without_maps("The engine is busy with one chunk, so maps are held up; check the machine's load.")

    def _busy_for(self) -> float:
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def noted(self, of_the_stream: list[str], of_the_run: list[str]) -> None:
        """Logs the new ones."""
        self._stream_notes, notes = of_the_stream, [*of_the_stream, *of_the_run]
        for note in notes:
            if note not in self._logged:
                log.warning(note)
        self._logged = notes

    def _enter(self, state: wire.State, detail: str) -> None:
        if (state, detail) != (self.state, self.detail):
            self.state, self.detail = state, detail
            log.info(detail)

    def status(
        self, settings: Settings, baseline: BaselineState, participant: str | None, recording: bool, notes: list[str]
    ) -> wire.Status:
        frame, missed = self.newest, self._hub.packet.missed
        return wire.Status(
            station=self._station,
            state=self.state,
            detail=self.detail,
            seq=frame.seq if frame else 0,
            stream=self._stream,
            source_space=self._source_space,
            rank=frame.quality.rank if frame else None,
            scanned=frame.quality.scanned if frame else None,
            bad_channels=frame.quality.bad_channels if frame else {},
            rate=self._rate(),
            behind=time.monotonic() - self._skipped_at < 1.0,
            latency_ms=self._latency(),
            drops=wire.Drops(maps=self._skipped, websocket=missed["websocket"], mqtt=missed["mqtt"]),
            mqtt_connected=self._hub.mqtt_connected and not self._hub.mqtt_refused,
            band=settings.band,
            method=settings.method,
            participant=participant,
            baseline=baseline,
            markers_connected=self._markers_connected,
            recording=recording,
            true_sources=self._true_sources,
            samples=self._samples,
            errors=self._errors,
            notes=[*self._stream_notes, *notes, *self._analysis_notes.values(), *self._broker_notes()],
        )

    def _broker_notes(self) -> list[str]:
        if not (refused := self._hub.mqtt_refused):
            return []
        reason = next(iter(refused.values()))
        return [f"The MQTT broker refuses {some(refused)} ({reason}); in its ACL, let this user write there."]

    def _rate(self) -> float:
        since = time.monotonic() - _RATE_SECONDS
        times = [when for when, _ in self._latencies.copy() if when > since]
        return round((len(times) - 1) / (times[-1] - times[0]), 2) if times and times[-1] > times[0] else 0.0

    def _latency(self) -> wire.Latency | None:
        if not self._latencies:
            return None
        p50, p95, p99 = 1e3 * np.percentile([latency for _, latency in self._latencies.copy()], [50, 95, 99])
        return wire.Latency(p50=round(p50, 2), p95=round(p95, 2), p99=round(p99, 2))
