"""Puts the routes together, and turns errors into sentences."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import JSONResponse

from rtsource.errors import NotFound, NotReady, NotWritten, RtsourceError
from rtsource.output.hub import Hub
from rtsource.output.policy import Policy
from rtsource.output.web import decoder, events, evoked, health, protocol, readings, recording, sockets, steering
from rtsource.output.web.access import Guard
from rtsource.output.web.common import Controls
from rtsource.output.web.pages import add_pages

_CODES = {NotFound: 404, NotReady: 503, NotWritten: 507}


def create_app(hub: Hub, controls: Controls, policy: Policy) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="rtsource", version=version("rtsource"), docs_url=None, redoc_url=None)
    app.exception_handler(RtsourceError)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    app.add_middleware(Guard, policy=policy)
    app.add_middleware(CORSMiddleware, allow_origins=policy.origins, allow_methods=["*"], allow_headers=["*"])
    app.include_router(health.routes(controls))
    app.include_router(readings.routes(hub, controls))
    app.include_router(steering.routes(controls))
    app.include_router(events.routes(controls))
    app.include_router(recording.routes(controls))
    app.include_router(protocol.routes(controls))
    app.include_router(decoder.routes(controls))
    app.include_router(evoked.routes(controls))
    app.include_router(sockets.routes(hub))
    add_pages(app, controls)
    _plain_arrays(app.openapi())
    return app


def _plain_arrays(schema: Any) -> None:
    """Describe a tuple of like items as an array of that length, in place: many tools do not know `prefixItems`."""
    if isinstance(schema, dict) and (items := schema.get("prefixItems")) and items == items[:1] * len(items):
        schema["items"] = schema.pop("prefixItems")[0]
    for child in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        _plain_arrays(child)


async def _refused(_: Request, error: RtsourceError) -> Response:
    return _problem(str(error), _CODES.get(type(error), 422))


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    # FastAPI's default echoes the input, and fails on a NaN in it.
    problem = error.errors()[0]
    return _problem(f"{'.'.join(map(str, problem['loc']))}: {problem['msg'].removeprefix('Value error, ')}.", 422)


def _problem(detail: str, code: int) -> Response:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, code)
