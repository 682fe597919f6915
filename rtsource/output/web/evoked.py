"""Routes for the evoked averages. The setting `evoked` names their labels."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from rtsource.frames import TrialCount
from rtsource.output import wire
from rtsource.output.web.common import Controls, NameInPath, json_response, problems

_REFUSALS = problems(404, 422, 503)


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(prefix="/v1/evoked")

    @router.get("", responses=problems(503))
    def evoked() -> dict[str, TrialCount]:
        """`DELETE /v1/conditions` starts them over."""
        return controls.ready().evoked.counts()

    @router.get("/averages/{label:path}", response_model=wire.EvokedAverage, responses=_REFUSALS)
    def evoked_average(label: NameInPath, most_times: Annotated[int, Query(ge=2)] = 100_000) -> Response:
        """With `most_times`, at only every so many samples."""
        return json_response(wire.average_json(controls.ready().evoked.average(label), most_times))

    @router.get("/maps/{label:path}", response_model=wire.AnalysisResult, responses=_REFUSALS)
    def evoked_map(
        label: NameInPath, latency: float, method: str = "dspm", width: float = 0.0, renew: bool = True
    ) -> Response:
        """Its `timestamp` is the latency, in seconds. `renew=false` keeps to the last map's trials, and is quicker."""
        return json_response(wire.analysis_json(controls.ready().evoked.map(label, latency, method, width, renew)))

    @router.get("/components/{label:path}", response_model=wire.Components, responses=_REFUSALS)
    def components(label: NameInPath, count: int | None = None) -> Response:
        """By MUCA. Without a `count`, as many as stand out of chance."""
        run = controls.ready()
        return json_response(wire.components_json(run.source_space, run.evoked.components(label, count)))

    return router
