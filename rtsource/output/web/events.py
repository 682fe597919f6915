"""Routes for the participant, the baseline and the conditions. A baseline travels as bytes, never as a path."""

import io

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from rtsource.frames import BaselineState
from rtsource.output.web.common import BYTES, ConditionMap, Controls, NameInPath, problems, still_map
from rtsource.settings.values import CHANGE_UNITS, Name, Seconds, Strict


class BaselineRequest(Strict):
    seconds: Seconds | None = None


class Participant(Strict):
    name: Name | None = None


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(prefix="/v1")

    @router.post("/participant", status_code=204, responses=problems(400, 422))
    async def new_participant(participant: Participant | None = None) -> None:
        """Forgets all that came from the last person: baseline, trials, markers, head position and windows."""
        await controls.new_participant(participant.name if participant else None)

    @router.post("/baseline", status_code=202, responses=problems(400, 422, 503))
    def record_baseline(request: BaselineRequest | None = None) -> BaselineState:
        """The next clean seconds become the baseline; the status shows the progress."""
        imager = controls.ready()
        imager.record_baseline(request.seconds if request else None)
        return imager.baseline

    @router.get("/baseline", response_class=Response, responses={200: {"content": BYTES}, **problems(422, 503)})
    def download_baseline(in_use: bool = False) -> Response:
        """While a new one is being recorded it answers 503, unless the one `in_use` is asked for."""
        return Response(controls.baseline_file(in_use), media_type="application/octet-stream")

    @router.put("/baseline", responses=problems(422, 503), openapi_extra={"requestBody": {"content": BYTES}})
    async def upload_baseline(request: Request) -> BaselineState:
        imager = controls.ready()
        await run_in_threadpool(imager.load_baseline, io.BytesIO(await request.body()))
        return imager.baseline

    @router.delete("/baseline", status_code=204, responses=problems(503))
    def drop_baseline() -> None:
        controls.ready().load_baseline(None)

    @router.get("/conditions", responses=problems(503))
    def conditions() -> dict[str, int]:
        """The number of trials so far, by marker label."""
        return controls.ready().conditions

    @router.delete("/conditions", status_code=204, responses=problems(503))
    def forget_conditions() -> None:
        controls.ready().forget_conditions()

    @router.get("/conditions/{label:path}", response_model=ConditionMap, responses=problems(404, 422, 503))
    def condition_map(label: NameInPath, versus: str | None = None) -> Response:
        """The map of this label's trials so far, or their contrast with another label's."""
        imager = controls.ready()
        method, unit = ("pseudo-z", "ratio") if versus is None else ("contrast", CHANGE_UNITS[controls.settings.change])
        return still_map(imager.source_space, method, unit, imager.condition_map(label, versus))

    return router
