"""Liveness, readiness and Prometheus metrics."""

from collections.abc import Iterator
from typing import get_args

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel

from rtsource.output import wire
from rtsource.output.web.common import Controls


class Health(BaseModel):
    """No more than this, since the probes need no token."""

    ok: bool


class _StatusCollector(Collector):
    def __init__(self, controls: Controls) -> None:
        self._controls = controls

    def collect(self) -> Iterator[Metric]:
        status = self._controls.status()
        for name, text, count in (
            ("maps", "Maps that fell due", status.seq),
            ("samples", "Samples taken in", status.samples),
            ("errors", "Unexpected exceptions", status.errors),
        ):
            yield CounterMetricFamily(f"rtsource_{name}", text, count)
        for name, text, value in (
            ("maps_per_second", "Over the last 3 s", status.rate),
            ("scanned_ratio", "Share of the points in the newest map", status.scanned or 0),
            ("bad_channels", "Channels that are out for now", len(status.bad_channels)),
            ("mqtt_connected", "Whether the broker is reached", status.mqtt_connected),
            ("recording", "Whether a file is being written", status.recording),
        ):
            yield GaugeMetricFamily(f"rtsource_{name}", text, value)

        states = GaugeMetricFamily("rtsource_state", "1 for the present state", labels=["state"])
        for state in get_args(wire.State):
            states.add_metric([state], state == status.state)
        drops = CounterMetricFamily("rtsource_drops", "Frames skipped or missed", labels=["where"])
        for where, count in status.drops:
            drops.add_metric([where], count)
        latency = GaugeMetricFamily("rtsource_latency_seconds", "From sample to ready map", labels=["percentile"])
        for percentile, milliseconds in status.latency_ms or ():
            latency.add_metric([percentile], milliseconds / 1000)
        yield from (states, drops, latency)


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(responses={503: {"model": Health, "description": "Not so"}})
    registry = CollectorRegistry()
    registry.register(_StatusCollector(controls))
    ProcessCollector(registry=registry)

    def answer(ok: bool, response: Response) -> Health:
        response.status_code = 200 if ok else 503
        return Health(ok=ok)

    @router.get("/healthz")
    async def health(response: Response) -> Health:
        """Fails while the engine is broken or stuck. Waiting for a stream is healthy."""
        return answer(controls.is_healthy(), response)

    @router.get("/readyz")
    async def readiness(response: Response) -> Health:
        """Fails unless fresh maps are coming."""
        return answer(controls.status().state in ("warming_up", "running"), response)

    @router.get("/metrics", include_in_schema=False)
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return router
