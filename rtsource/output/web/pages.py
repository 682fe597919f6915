"""The pages, and what only they ask for. Everything comes from this machine."""

import mimetypes
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from rtsource.bundled import package_folder
from rtsource.output.web.common import Controls, json_response
from rtsource.output.wire import signals_json
from rtsource.settings.regions import PRESETS
from rtsource.settings.values import EVOKED_METHODS, METHOD_NAMES

_VIEWER = Path(__file__).parents[1] / "viewer"


def add_pages(app: FastAPI, controls: Controls) -> None:
    # Windows' registry may call these plain text, and a browser runs no module of that type.
    for suffix, kind in ((".js", "text/javascript"), (".css", "text/css"), (".html", "text/html")):
        mimetypes.add_type(kind, suffix)

    def page(path: str, name: str) -> None:
        app.get(path, include_in_schema=False)(lambda: FileResponse(_VIEWER / name))

    page("/", "index.html")
    page("/feedback", "feedback.html")
    page("/docs", "docs.html")

    @app.get("/viewer/anatomy", include_in_schema=False)
    def anatomy() -> Response:
        return Response(controls.anatomy(), media_type="application/msgpack")

    @app.get("/viewer/choices", include_in_schema=False)
    def choices() -> dict[str, Any]:
        return {"methods": METHOD_NAMES, "evoked_methods": EVOKED_METHODS, "presets": list(PRESETS)}

    @app.get("/viewer/signals", include_in_schema=False)
    def signals(first: Annotated[int, Query(ge=0)] = 0, count: Annotated[int, Query(ge=1, le=32)] = 8) -> Response:
        return json_response(signals_json(controls.ready().sensor_signals(first, count)))

    app.mount("/viewer/swagger", StaticFiles(directory=package_folder("fastapi_offline") / "static"))
    app.mount("/viewer", StaticFiles(directory=_VIEWER))
