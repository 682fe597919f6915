"""Feeds a file's samples and markers to a run."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rtsource.frames import Frame
from rtsource.input.files import Recording
from rtsource.run.run import Run
from rtsource.settings import Settings
from rtsource.settings.stages import InputSettings

log = logging.getLogger(__name__)

Progress = Callable[[str, float], None]
"""Told what is being done, and the share of it that is."""


class Pushed(NamedTuple):
    """The `frames` that `run` gave for the last of the `seconds` so far. Their times count from `origin`."""

    run: Run
    frames: list[Frame]
    seconds: float
    origin: float = 0.0


def play(path: Path, settings: Settings, progress: Progress) -> Iterator[Pushed]:
    """It yields at least once."""
    recording, run = Recording(path, settings.of(InputSettings)), Run(settings)
    for note in recording.channels.notes:
        log.warning(note)
    run.connect(recording.info, partial(progress, "Lead field"))
    sfreq, markers, done = recording.info["sfreq"], deque(sorted(recording.markers)), 0
    length = max(1, round(sfreq / max([1, *settings.analyses.values()])))  # Bounds how many maps are in memory.
    for samples, timestamps in recording.chunks():
        for start in range(0, len(timestamps), length):
            times = timestamps[start : start + length]
            while markers and markers[0][0] <= times.max():
                run.mark(*markers.popleft())
            done += len(times)
            yield Pushed(run, run.push(samples[:, start : start + length], times), done / sfreq)
            progress("Imaging", done / recording.n_samples)
    yield Pushed(run, run.finish(), done / sfreq)
