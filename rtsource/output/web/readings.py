"""Routes that only read."""

import asyncio

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from rtsource.errors import NotReady
from rtsource.frames import Atlas
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.output.web.common import Controls, json_response, problems


def routes(hub: Hub, controls: Controls) -> APIRouter:
    router = APIRouter()

    def fresh_packet() -> wire.Packet:
        if packet := hub.packet.value:
            return packet
        raise NotReady(f"There is no fresh map. {controls.status().detail}")

    @router.get("/v1/status")
    async def status() -> wire.Status:
        return controls.status()

    @router.get("/v1/source-space", response_model=wire.Points, responses=problems(503))
    async def source_space() -> Response:
        if hub.source_space.value is None:
            raise NotReady(f"There is no source space yet. {controls.status().detail}")
        return json_response(hub.source_space.value)

    @router.get("/v1/maps/latest", response_model=wire.Map, responses=problems(503))
    async def latest_map() -> Response:
        return json_response(wire.map_json(fresh_packet().frame))

    @router.get("/v1/summary", response_model=wire.Summary, responses=problems(503))
    async def summary() -> Response:
        return json_response(fresh_packet().summary)

    one_at_a_time = asyncio.Lock()

    @router.get("/v1/analysis/{method}", response_model=wire.AnalysisResult, responses=problems(404, 422, 503))
    async def analysis(method: str) -> Response:
        """Runs a slow method on the present windows, beside the main map."""
        async with one_at_a_time:
            return json_response(await run_in_threadpool(lambda: wire.analysis_json(controls.analyse(method))))

    @router.get("/v1/atlas", responses=problems(422, 503))
    def atlas() -> Atlas:
        """The setting `atlas`, or else the shipped one. A region can be any of its `labels`."""
        return controls.atlas()

    return router
