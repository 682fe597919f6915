"""What the routes share."""

from typing import Annotated, Any, BinaryIO, Protocol

from fastapi import Path, Response
from pydantic import BaseModel

from rtsource.arrays import Floats
from rtsource.frames import Analysis, BaselineState, SourceSpace
from rtsource.output import wire
from rtsource.settings import Settings
from rtsource.settings.values import Transform

NameInPath = Annotated[str, Path(min_length=1, max_length=100)]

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


class Imaging(Protocol):
    """What the routes need of the run, once it is connected."""

    @property
    def source_space(self) -> SourceSpace: ...
    @property
    def baseline(self) -> BaselineState: ...
    @property
    def conditions(self) -> dict[str, int]: ...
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
    def recording(self) -> wire.Recording: ...
    async def start_recording(self, name: str | None, with_samples: bool) -> wire.Recording: ...
    async def stop_recording(self) -> wire.Recording: ...
    async def new_participant(self, name: str | None) -> None: ...
    async def move_head(self, device_to_head: Transform) -> None: ...
