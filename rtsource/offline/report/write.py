"""Puts the page together."""

from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w

from rtsource.errors import RtsourceError, require_new, writing
from rtsource.offline.playback import Progress
from rtsource.offline.report import figures, tables
from rtsource.offline.report.contrasts import contrasts_of
from rtsource.offline.report.study import Study

_TABLES = ("events", "blocks", "channels", "peaks")
_MOST_REGIONS, _MOST_ROWS = 16, 200
_GAP_OVER_USUAL = 5


def write_report(path: Path, out: Path, overwrite: bool, progress: Progress) -> list[Path]:
    """Returns the page and the tables."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise RtsourceError("A report is a web page; give --out a name that ends in .html.")
    if not out.parent.is_dir():
        raise RtsourceError(f"{out.parent} is no folder; make it, or give --out another.")
    places = {name: out.with_name(f"{out.stem}_{name}.tsv") for name in _TABLES}
    for place in (out, *places.values(), *(place.with_suffix(".json") for place in places.values())):
        require_new(place, overwrite)
    study = Study(path)
    contrasts = contrasts_of(study, progress)
    made = {
        "events": tables.events(study),
        "blocks": tables.blocks(study),
        "channels": tables.channels(study, contrasts.channels),
        "peaks": tables.peaks(contrasts),
    }
    rewards = dict.fromkeys(block.reward for block in study.blocks if block.reward)
    regions = list(dict.fromkeys(name for block in study.blocks for name in block.levels))[:_MOST_REGIONS]
    space = contrasts.space if contrasts.space and contrasts.space.to_mni is not None else None
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["cell"] = tables.as_text
    page = environment.get_template("page.html").render(
        version=version("rtsource"),
        study=study,
        contrasts=contrasts,
        tables=made,
        files={name: place.name for name, place in places.items()},
        most_rows=_MOST_ROWS,
        reward_curves={name: figures.reward_curve(study, name) for name in rewards},
        region_curves={name: figures.region_curve(study, name) for name in regions},
        brains=[(contrast, figures.glass_brain(contrast, space)) for contrast in contrasts.maps] if space else [],
        quality=figures.quality(study),
        gaps=_gaps(study),
        protocols=[_as_toml(protocol) for protocol in study.protocols],
        settings=_as_toml(study.settings[0][1]) if study.settings else "",
        changes=_changes(study),
    )
    with writing(out):
        for name, table in made.items():
            table.write(places[name])
        out.write_text(page, encoding="utf-8", errors="replace")
    return [out, *places.values()]


def _gaps(study: Study) -> list[float]:
    steps = np.diff(study.times)
    return steps[steps > _GAP_OVER_USUAL * np.median(steps)].tolist() if len(steps) else []


def _changes(study: Study) -> list[tuple[float, str]]:
    changed = [
        (time, {key: value for key, value in new.items() if value != old.get(key)})
        for (_, old), (time, new) in pairwise(study.settings)
    ]
    return [(time, text) for time, keys in changed if (text := _as_toml(keys))]


def _as_toml(values: dict[str, Any]) -> str:
    return tomli_w.dumps(_without_nulls(values))


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(own) for key, own in value.items() if own is not None}
    return [_without_nulls(own) for own in value] if isinstance(value, list) else value
