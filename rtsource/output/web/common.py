"""What the routes share."""

from typing import Annotated, Any, BinaryIO, Protocol

from fastapi import Path, Response
from pydantic import BaseModel, Field

from rtsource.arrays import Floats
from rtsource.frames import (
    Action,
    Analysis,
    Atlas,
    BaselineState,
    DecoderState,
    ProtocolEvent,
    ProtocolState,
    SensorSignals,
    SourceSpace,
)
from rtsource.output import wire
from rtsource.settings import Settings, protocol
from rtsource.settings.values import Transform

NameInPath = Annotated[str, Path(min_length=1, max_length=100)]
BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}

_MEANINGS = {
    400: "The body cannot be parsed",
    404: "No such thing",
    422: "Refused; nothing has changed",
    503: "Not available in this state",
    507: "The disk has not taken all of it",
}


class Problem(BaseModel):
    detail: str


def problems(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Problem, "description": _MEANINGS[code]} for code in codes}


def json_response(text: str) -> Response:
    return Response(text, media_type="application/json")


class StillMap(BaseModel):
    source_space: str
    method: str
    unit: str
    values: list[float | None] = Field(description="null where the sensors see nothing")


def still_map(space: SourceSpace, method: str, unit: str, values: Floats) -> Response:
    still = StillMap(source_space=space.id, method=method, unit=unit, values=values.tolist())
    return json_response(still.model_dump_json())


class Decoding(Protocol):
    def state(self) -> DecoderState: ...
    def pattern(self, label: str, band: int | None = None) -> Floats: ...
    def save(self, file: BinaryIO) -> None: ...
    def load(self, file: BinaryIO | None) -> None: ...


class Acting(Protocol):
    def act(self, action: Action) -> None: ...


class Imaging(Protocol):
    """What the routes need of the run, once it is connected."""

    @property
    def source_space(self) -> SourceSpace: ...
    @property
    def baseline(self) -> BaselineState: ...
    @property
    def conditions(self) -> dict[str, int]: ...
    @property
    def decoder(self) -> Decoding: ...
    @property
    def protocol(self) -> Acting: ...
    def sensor_signals(self, first: int, count: int) -> SensorSignals: ...
    def record_baseline(self, seconds: float | None = None) -> None: ...
    def load_baseline(self, file: BinaryIO | None) -> None: ...
    def condition_map(self, label: str, versus: str | None = None) -> Floats: ...
    def forget_conditions(self) -> None: ...


class Controls(Protocol):
    """What the routes need of the running service."""

    @property
    def settings(self) -> Settings: ...
    def ready(self) -> Imaging: ...
    def status(self) -> wire.Status: ...
    def is_healthy(self) -> bool: ...
    def update(self, **changes: Any) -> None: ...
    def set_entry(self, setting: str, name: str, value: Any) -> None: ...
    def analyse(self, method: str) -> Analysis: ...
    def baseline_file(self, in_use: bool) -> bytes: ...
    def atlas(self) -> Atlas: ...
    def anatomy(self) -> bytes: ...
    def protocol_state(self) -> ProtocolState: ...
    def use_protocol(self, given: protocol.Protocol | None) -> None: ...
    def mark(self, label: str, timestamp: float | None, duration: float) -> ProtocolEvent: ...
    def recording(self) -> wire.Recording: ...
    async def start_recording(self, name: str | None, with_samples: bool) -> wire.Recording: ...
    async def stop_recording(self) -> wire.Recording: ...
    async def new_participant(self, name: str | None) -> None: ...
    async def move_head(self, device_to_head: Transform) -> None: ...
