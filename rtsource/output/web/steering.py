"""Routes that change the settings, the regions and the head position."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body, Response

from rtsource.output.web.common import Controls, NameInPath, problems
from rtsource.settings import Region
from rtsource.settings.values import Band, Label, Name, Rate, Strict, Transform

_REFUSALS = problems(400, 404, 422, 503)
_TOML = {"application/toml": {"schema": {"type": "string"}}}


class LiveSettings(Strict):
    """Those that can change while running. What is left out stays as it is."""

    band: Band | None = None
    bands: dict[Name, Band] | None = None
    method: str | None = None
    rate: Rate | None = None
    prune: Literal["auto", "on", "off"] | None = None
    ratios: dict[Name, tuple[Name, Name]] | None = None
    relative_bands: dict[Name, tuple[float, float]] | None = None
    envelope_delay: float | None = None
    decode: tuple[Label, ...] | None = None
    decode_learning: bool | None = None
    evoked: tuple[Label, ...] | None = None


class HeadPosition(Strict):
    device_to_head: Transform


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(prefix="/v1")

    @router.get("/settings")
    def settings() -> LiveSettings:
        return LiveSettings(**controls.settings.model_dump(include=set(LiveSettings.model_fields)))

    @router.get("/settings/file", response_class=Response, responses={200: {"content": _TOML}})
    def settings_file() -> Response:
        """All settings as they are now, with the regions and pairs, for `--config`."""
        return Response(controls.settings.to_toml(), media_type="application/toml")

    @router.patch("/settings", responses=_REFUSALS)
    def change_settings(changes: LiveSettings) -> LiveSettings:
        controls.update(**changes.model_dump(exclude_none=True))
        return settings()

    @router.get("/regions")
    def regions() -> dict[str, Region]:
        return controls.settings.regions

    @router.put("/regions/{name:path}", responses=_REFUSALS)
    def watch_region(name: NameInPath, region: Region) -> Region:
        controls.set_entry("regions", name, region)
        return region

    @router.delete("/regions/{name:path}", status_code=204, responses=problems(404, 422, 503))
    def forget_region(name: NameInPath) -> None:
        controls.set_entry("regions", name, None)

    @router.get("/pairs")
    def pairs() -> dict[str, tuple[str, str]]:
        return controls.settings.pairs

    @router.put("/pairs/{name:path}", responses=_REFUSALS)
    def watch_pair(name: NameInPath, regions: Annotated[tuple[Name, Name], Body()]) -> tuple[str, str]:
        controls.set_entry("pairs", name, regions)
        return regions

    @router.delete("/pairs/{name:path}", status_code=204, responses=problems(404, 422, 503))
    def forget_pair(name: NameInPath) -> None:
        controls.set_entry("pairs", name, None)

    @router.put("/head-position", status_code=204, responses=_REFUSALS)
    async def move_head(position: HeadPosition) -> None:
        """Answers when the new lead field is in use. Until then maps go on, flagged `head_moved`."""
        await controls.move_head(position.device_to_head)

    return router
