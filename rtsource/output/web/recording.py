"""Routes that start and stop a recording."""

from fastapi import APIRouter
from pydantic import Field

from rtsource.output import wire
from rtsource.output.web.common import Controls, problems
from rtsource.settings.values import Name, Strict


class RecordingRequest(Strict):
    name: Name | None = Field(default=None, description="A file name with no folder; by default the date and time")
    samples: bool = Field(default=True, description="Whether to keep the raw samples")


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(prefix="/v1/recording")

    @router.post("", status_code=201, responses=problems(400, 422))
    async def start_recording(request: RecordingRequest | None = None) -> wire.Recording:
        request = request or RecordingRequest()
        return await controls.start_recording(request.name, request.samples)

    @router.get("", responses=problems(404))
    def recording() -> wire.Recording:
        return controls.recording()

    @router.delete("", responses=problems(404, 507))
    async def stop_recording() -> wire.Recording:
        """Answers once the whole file is on the disk."""
        return await controls.stop_recording()

    return router
