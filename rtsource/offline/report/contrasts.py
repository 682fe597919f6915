"""The maps of a report: each kind of block against rest, and what the decoder relies on."""

import logging
import tempfile
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.arrays import Floats
from rtsource.errors import NotReady, RtsourceError
from rtsource.formats.recording_reader import RunReader
from rtsource.frames import DecoderState, SourceSpace
from rtsource.offline.playback import Progress
from rtsource.offline.replay import Replay
from rtsource.offline.report.study import Study
from rtsource.run.run import Run
from rtsource.settings import Settings
from rtsource.settings.values import CHANGE_UNITS

log = logging.getLogger(__name__)

_MOST_LABELS = 6
_RESTING = ("rest", "baseline", "fixation", "t0")


class Contrast(NamedTuple):
    title: str
    unit: str
    values: Floats


@dataclass
class Contrasts:
    """`method` says in a sentence how they were made."""

    method: str
    space: SourceSpace | None = None
    maps: list[Contrast] = field(default_factory=list)
    decoder: DecoderState | None = None
    channels: dict[str, str | None] = field(default_factory=dict)
    """With the reason for each that was never imaged. They are known only from the samples."""


def contrasts_of(study: Study, progress: Progress) -> Contrasts:
    if RunReader(study.path).has_samples() and RunReader(study.path).is_steered():
        try:
            with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
                (last,) = deque(Replay(study.path, Settings(), Path(folder), progress).pushes(), maxlen=1)
                return _from_samples(study, last.run)
        except RtsourceError as error:
            log.warning("The run cannot be imaged again, so its stored maps are used. %s", error)
    return _from_stored_maps(study)


def _pairs(study: Study, available: set[str]) -> list[tuple[str, str]]:
    counts = Counter(block.name for block in study.blocks if block.name in available)
    labels = [label for label, _ in counts.most_common(_MOST_LABELS)]
    if len(labels) < 2:
        return []
    rewarded = {block.name for block in study.blocks if block.reward}
    resting = [label for name in _RESTING for label in labels if label.casefold() == name]
    rest = next(iter(resting or [label for label in labels if label not in rewarded] or labels))
    others = [label for label in labels if label != rest]
    tasks = [label for label in others if label not in resting]
    pairs = [(label, rest) for label in tasks or others] + ([(tasks[0], tasks[1])] if len(tasks) == 2 else [])
    # What training has raised may last through the rests.
    before = next((label for label in resting[1:] if label.casefold() == "baseline"), None)
    return [(label, before) for label in tasks if before and label in rewarded] + pairs


def _from_samples(study: Study, run: Run) -> Contrasts:
    low, high = run.settings.band
    method = f"From the samples, at {low:g} to {high:g} Hz, through filters that are common to both conditions."
    channels = dict.fromkeys(run.setup.array.names) | run.setup.left_out
    found, unit = Contrasts(method, run.source_space, channels=channels), CHANGE_UNITS[run.settings.change]
    with suppress(NotReady):  # A stream that ended just as it came back has no long window.
        for one, other in _pairs(study, set(run.conditions)):
            found.maps.append(Contrast(f"{one} against {other}", unit, run.condition_map(one, other)))
    if labels := run.settings.decode:
        found.decoder = run.decoder.state()
        with suppress(NotReady):
            for label in labels[: 1 if len(labels) == 2 else _MOST_LABELS]:
                found.maps.append(Contrast(f"The decoder's {label}", "dB", run.decoder.pattern(label)))
    return found


def _from_stored_maps(study: Study) -> Contrasts:
    """Of the last method, band and source space."""
    sums: dict[str, Floats] = {}
    kind, space = None, None
    common = {name for name, _ in Counter(block.name for block in study.blocks).most_common(_MOST_LABELS)}
    for stored in RunReader(study.path).maps():
        if (stored.kind, stored.space.id) != kind:
            sums, kind, space = {}, (stored.kind, stored.space.id), stored.space
        block = study.block_at(time := stored.time - study.origin)
        if block and block.name in common and not stored.flagged and study.block_at(time - study.window) is block:
            parts = np.array([np.nan_to_num(stored.values), np.isfinite(stored.values), np.ones(len(stored.values))])
            sums[block.name] = sums.get(block.name, 0.0) + parts
    means = {
        name: np.where(scanned > 0.9 * count, total / scanned.clip(1), np.nan)
        for name, (total, scanned, count) in sums.items()
    }
    name = kind[0][0] if kind else ""
    method = (
        f"The difference of the stored {name} maps' means, at the points that were nearly always scanned. Adaptive "
        "filters and pruning hide part of a change; record the samples too for a true contrast."
    )
    maps = [
        Contrast(f"{one} against {other}", "difference", means[one] - means[other])
        for one, other in _pairs(study, set(means))
    ]
    return Contrasts(method, space, [contrast for contrast in maps if np.isfinite(contrast.values).any()])
