"""REST, websockets and the viewer's files."""

import asyncio
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from pathlib import Path as FilePath
from typing import Annotated, Any, Protocol

from fastapi import FastAPI, HTTPException, Path, Request, Response, WebSocket, WebSocketDisconnect
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from rtsource.errors import NotReady, RtsourceError
from rtsource.output import wire
from rtsource.output.hub import Hub
from rtsource.settings import Region, Strict, Transform

_VIEWER = FilePath(__file__).with_name("viewer")


class Problem(BaseModel):
    detail: str


class Health(BaseModel):
    ok: bool


class HeadPosition(Strict):
    device_to_head: Transform


def _problems(*codes: int) -> dict[int | str, dict[str, Any]]:
    meanings = {404: "No such thing", 422: "Refused; nothing has changed", 503: "Not available in this state"}
    return {code: {"model": Problem, "description": meanings[code]} for code in codes}


class Controls(Protocol):
    """What the routes need of the running service."""

    def status(self) -> wire.Status: ...
    def regions(self) -> dict[str, Region]: ...
    def set_region(self, name: str, region: Region | None) -> None: ...
    async def move_head(self, device_to_head: Transform) -> None: ...


def create_app(hub: Hub, controls: Controls) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="rtsource", version=version("rtsource"), docs_url=None, redoc_url=None)
    _add_error_handlers(app)
    _add_readings(app, hub, controls)
    _add_regions(app, controls)
    _add_websockets(app, hub)

    @app.put("/v1/head-position", status_code=204, responses=_problems(422, 503))
    async def move_head(position: HeadPosition) -> None:
        """Answers when the new lead field is in use. Until then maps go on, flagged `head_moved`."""
        await controls.move_head(position.device_to_head)

    app.mount("/viewer", StaticFiles(directory=_VIEWER))
    app.get("/", include_in_schema=False)(lambda: FileResponse(_VIEWER / "index.html"))
    return app


def _add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(RtsourceError)
    async def refused(_: Request, error: RtsourceError) -> Response:
        return JSONResponse({"detail": str(error)}, 503 if isinstance(error, NotReady) else 422)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        # FastAPI's default echoes the input, and fails on a NaN in it.
        problem = error.errors()[0]
        return JSONResponse({"detail": f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}."}, 422)


def _add_readings(app: FastAPI, hub: Hub, controls: Controls) -> None:
    def fresh_packet() -> wire.Packet:
        if packet := hub.packet.value:
            return packet
        raise NotReady(f"There is no fresh map. {controls.status().detail}")

    @app.get("/healthz")
    async def health() -> Health:
        return Health(ok=True)

    @app.get("/v1/status")
    async def status() -> wire.Status:
        return controls.status()

    @app.get("/v1/source-space", response_model=wire.Points, responses=_problems(503))
    async def source_space() -> Response:
        if hub.source_space.value is None:
            raise NotReady(f"There is no source space yet. {controls.status().detail}")
        return Response(hub.source_space.value, media_type="application/json")

    @app.get("/v1/maps/latest", response_model=wire.Map, responses=_problems(503))
    async def latest_map() -> Response:
        return Response(wire.map_json(fresh_packet().frame), media_type="application/json")

    @app.get("/v1/summary", response_model=wire.Summary, responses=_problems(503))
    async def summary() -> Response:
        return Response(fresh_packet().summary, media_type="application/json")


def _add_regions(app: FastAPI, controls: Controls) -> None:
    name_in_path = Path(min_length=1, max_length=100)

    @app.get("/v1/regions")
    def regions() -> dict[str, Region]:
        return controls.regions()

    @app.put("/v1/regions/{name:path}", responses=_problems(422, 503))
    def watch_region(name: Annotated[str, name_in_path], region: Region) -> Region:
        controls.set_region(name, region)
        return region

    @app.delete("/v1/regions/{name:path}", status_code=204, responses=_problems(404, 422))
    def forget_region(name: Annotated[str, name_in_path]) -> None:
        if name not in controls.regions():
            raise HTTPException(404, f"No region is named {name!r}; GET /v1/regions lists them.")
        controls.set_region(name, None)


def _add_websockets(app: FastAPI, hub: Hub) -> None:
    async def relay(socket: WebSocket, send: Callable[[wire.Packet], Awaitable[None]]) -> None:
        async def forward() -> None:
            async for packet in hub.packet.follow("websocket"):
                await send(packet)

        await socket.accept()
        try:
            async with asyncio.TaskGroup() as tasks:
                forwarding = tasks.create_task(forward())
                while (await socket.receive())["type"] != "websocket.disconnect":
                    pass
                forwarding.cancel()
        except* (WebSocketDisconnect, RuntimeError):  # A send that raced with the client's leaving.
            pass

    @app.websocket("/v1/ws/map")
    async def maps(socket: WebSocket) -> None:
        await relay(socket, lambda packet: socket.send_bytes(packet.map))

    @app.websocket("/v1/ws/summary")
    async def summaries(socket: WebSocket) -> None:
        await relay(socket, lambda packet: socket.send_text(packet.summary))
