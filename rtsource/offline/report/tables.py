"""A report's tables. Each goes on the page, and into a TSV file with a JSON sidecar, as in BIDS."""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from rtsource.head.regions import RegionFinder
from rtsource.offline.report.contrasts import Contrasts
from rtsource.offline.report.study import Block, Study
from rtsource.settings.stages import AtlasSettings

Cell = str | float | int | None

_FORMULA = re.compile(r"\s*[=+\-@]")


class Table(NamedTuple):
    """`columns` have their descriptions."""

    columns: dict[str, str]
    rows: list[list[Cell]]

    def write(self, path: Path) -> None:
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file, delimiter="\t", lineterminator="\n")
            writer.writerow(map(_as_data, self.columns))
            writer.writerows(map(_as_data, row) for row in self.rows)
        described = {_as_data(name): {"Description": text} for name, text in self.columns.items()}
        path.with_suffix(".json").write_text(json.dumps(described, indent=2) + "\n", encoding="utf-8")


def as_text(cell: Cell) -> str:
    if cell is None or cell == "":
        return "n/a"
    return f"{cell:.4g}" if isinstance(cell, float) and abs(cell) < 1000 else str(cell)


def _as_data(cell: Cell) -> str:
    """One line a row, and no name that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return "n/a" if cell is None else f"{cell:.9g}"
    text = re.sub(r"[\t\r\n]", " ", cell) or "n/a"
    return f"'{text}" if _FORMULA.match(text) and not re.fullmatch(r"[+-]?\d+(\.\d+)?", text) else text


def _mean(values: ArrayLike) -> float | None:
    return float(np.asarray(values, float).mean()) if np.size(values) else None


def events(study: Study) -> Table:
    columns = {
        "onset": "Seconds from the recording's first sample, or from its first map if it has no samples",
        "duration": "Seconds. A block that was paused has a row for each of its parts",
        "trial_type": "A block's name, a marker's label, or what the protocol did",
        "kind": "block, marker, reward, started, paused, resumed, finished or stopped",
        "sham": "1 for a block with sham feedback, 0 for one with true feedback",
    }
    rows: list[list[Cell]] = [
        [round(event.timestamp, 4), 0.0, event.marker, event.kind, None]
        for event in study.events
        if not event.kind.startswith("block")
    ]
    for block in study.blocks if study.has_protocol else ():
        rows += [
            [round(start, 4), round(stop - start, 4), block.name, "block", _sham(block)] for start, stop in block.spans
        ]
    return Table(columns, sorted(rows, key=lambda row: float(row[0] or 0)))


def _sham(block: Block) -> int | None:
    return int(block.is_sham) if block.reward else None


def blocks(study: Study) -> Table:
    columns = {
        "onset": "Seconds, as in the events",
        "duration": "Seconds, without pauses",
        "trial_type": "The block's name, or else the label of the marker that begins it",
        "maps": "Maps in it",
        "flagged": "Their share that had a flag",
    }
    of_rewards = {
        "reward": "The reward's name",
        "sham": "1 if the feedback was sham",
        "value": "The mean of the first rule's true signal, over the clean frames",
        "threshold": "The mean of its threshold",
        "met": "The share of clean frames in which the true signals met the reward's condition",
        "shown_met": "The same of what the participant was shown",
        "rewards": "Points scored",
    } if any(block.reward for block in study.blocks) else {}  # fmt: skip
    regions = list(dict.fromkeys(name for block in study.blocks for name in block.levels))
    rows = []
    for block in study.blocks:
        row: list[Cell] = [round(block.spans[0][0], 4), round(block.seconds, 4), block.name, block.maps]
        row.append(block.flagged / block.maps if block.maps else None)
        if of_rewards:
            row += [block.reward, _sham(block), *map(_mean, np.reshape(block.true, (-1, 3)).T), _mean(block.shown_met)]
            row.append(block.rewards if block.reward else None)
        rows.append(row + [_mean(block.levels.get(name, ())) for name in regions])
    of_regions = {
        f"{name}.level": "The region's mean power over the clean frames, in dB of 1 nAm^2" for name in regions
    }
    return Table(columns | of_rewards | of_regions, rows)


def channels(study: Study, known: dict[str, str | None]) -> Table:
    columns = {
        "name": "The channel's. A recording without samples lists only those that were ever out",
        "status": "bad if it was out of over half of the maps",
        "status_description": "Why it was out",
        "share_out": "Of the maps",
    }
    rows: list[list[Cell]] = []
    for name, left_out in (dict.fromkeys(name for name, _ in study.bad_channels) | known).items():
        reasons = {reason: count for (own, reason), count in study.bad_channels.items() if own == name}
        share = 1.0 if left_out else sum(reasons.values()) / len(study.times)
        rows.append([name, "bad" if share > 0.5 else "good", left_out or ", ".join(reasons), share])
    return Table(columns, rows)


def peaks(contrasts: Contrasts) -> Table:
    columns = {
        "map": "Which",
        "change": "Its largest rise or fall. Neither is tested against chance",
        "value": "At the peak",
        "unit": "The value's",
        **dict.fromkeys("xyz", "Millimetres in MNI"),
        "label": "In the Desikan-Killiany atlas",
    }
    rows: list[list[Cell]] = []
    if (space := contrasts.space) and space.to_mni is not None and contrasts.maps:
        atlas = RegionFinder(space, 0.0, AtlasSettings()).atlas()
        places = 1000 * apply_trans(space.to_mni, space.positions)
        for title, unit, values in contrasts.maps:
            for change, sign in (("rise", 1), ("fall", -1)):
                if sign * values[point := np.nanargmax(sign * values)] > 0:
                    label = atlas.labels[atlas.points[point]] if atlas.points[point] >= 0 else None
                    rows.append([title, change, float(values[point]), unit, *map(round, places[point].tolist()), label])
    return Table(columns, rows)
