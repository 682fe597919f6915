"""Routes for a protocol, and for markers."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from rtsource.errors import RtsourceError
from rtsource.frames import Action, ProtocolEvent, ProtocolState
from rtsource.output.web.common import Controls, problems
from rtsource.settings.protocol import Protocol
from rtsource.settings.textfiles import decoded, parse_toml, validated
from rtsource.settings.values import Label, Strict

_EXAMPLE = {"blocks": [{"name": "rest", "seconds": 10, "instruction": "Relax."}]}
_BODY = {
    "required": True,
    "content": {
        "application/toml": {"schema": {"type": "string"}, "example": '[[blocks]]\nname = "rest"\nseconds = 10'},
        "application/json": {"schema": {"type": "object"}, "example": _EXAMPLE},
    },
}


class MarkerRequest(Strict):
    label: Annotated[Label, Field(min_length=1, max_length=1000)]
    timestamp: float | None = Field(default=None, description="By the frames' clock; now, if left out")
    duration: Annotated[float, Field(ge=0)] = Field(default=0.0, description="Seconds, for a BAD_ span")


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(prefix="/v1")

    @router.get("/protocol")
    async def protocol() -> ProtocolState:
        """What the participant is shown now. It never says whether that is a sham."""
        return controls.protocol_state()

    @router.put("/protocol", responses=problems(422, 503), openapi_extra={"requestBody": _BODY})
    async def load_protocol(request: Request) -> ProtocolState:
        """A protocol file's text, or the same as JSON. Earlier runs are named as files in the folder for recordings."""
        body = await request.body()
        await run_in_threadpool(lambda: controls.use_protocol(validated(Protocol, _parsed(body), "Bad protocol")))
        return controls.protocol_state()

    @router.delete("/protocol", status_code=204, responses=problems(422, 503))
    def drop_protocol() -> None:
        controls.use_protocol(None)

    @router.post("/protocol/{action}", responses=problems(422, 503))
    def act_on_protocol(action: Action) -> ProtocolState:
        """`start` also goes on after a pause, and `skip` ends the present block."""
        controls.ready().protocol.act(action)
        return controls.protocol_state()

    @router.post("/markers", status_code=201, responses=problems(400, 422, 503))
    def mark(marker: MarkerRequest) -> ProtocolEvent:
        """As one from the marker stream."""
        return controls.mark(marker.label, marker.timestamp, marker.duration)

    return router


def _parsed(body: bytes) -> dict[str, Any]:
    """By its content, since `curl -T` names no type."""
    text = decoded(body, "the protocol")
    try:
        return json.loads(text) if text.lstrip().startswith("{") else parse_toml(text, "protocol")
    except RecursionError:
        raise RtsourceError("The protocol is nested too deeply; a group holds only blocks.") from None
    except json.JSONDecodeError as error:
        raise RtsourceError(f"The protocol is not valid JSON: {error}; correct that.") from None
