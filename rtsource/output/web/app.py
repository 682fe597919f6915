"""Puts the routes together, and turns errors into sentences."""

from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from rtsource.errors import NotFound, NotReady, RtsourceError
from rtsource.output.hub import Hub
from rtsource.output.web import events, readings, sockets, steering
from rtsource.output.web.common import Controls

_VIEWER = Path(__file__).parents[1] / "viewer"


def create_app(hub: Hub, controls: Controls) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="rtsource", version=version("rtsource"), docs_url=None, redoc_url=None)
    app.exception_handler(RtsourceError)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    app.include_router(readings.routes(hub, controls))
    app.include_router(steering.routes(controls))
    app.include_router(events.routes(controls))
    app.include_router(sockets.routes(hub))
    app.mount("/viewer", StaticFiles(directory=_VIEWER))
    app.get("/", include_in_schema=False)(lambda: FileResponse(_VIEWER / "index.html"))
    return app


async def _refused(_: Request, error: RtsourceError) -> Response:
    return _problem(str(error), 503 if isinstance(error, NotReady) else 404 if isinstance(error, NotFound) else 422)


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    # FastAPI's default echoes the input, and fails on a NaN in it.
    problem = error.errors()[0]
    return _problem(f"{'.'.join(map(str, problem['loc']))}: {problem['msg'].removeprefix('Value error, ')}.", 422)


def _problem(detail: str, code: int) -> Response:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, code)
