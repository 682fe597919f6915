"""Feeds a file's samples and markers to a run."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsource.errors import RtsourceError
from rtsource.formats.protocol_log import Entry
from rtsource.frames import Frame
from rtsource.input.chunks import Chunk
from rtsource.input.events import Event, Repeats
from rtsource.input.files import Recording
from rtsource.run.run import Run
from rtsource.run.triggers import Triggers
from rtsource.settings import Settings
from rtsource.settings.stages import InputSettings

log = logging.getLogger(__name__)

Progress = Callable[[str, float], None]
"""Told what is being done, and the share of it that is."""
Listener = Callable[[Entry], None]


class Pushed(NamedTuple):
    """The `frames` that `run` gave for the last of the `seconds` so far. Their times count from `origin`."""

    run: Run
    frames: list[Frame]
    seconds: float
    origin: float = 0.0


def start_protocol(run: Run) -> None:
    """Offline there is no operator to wait for."""
    if run.protocol_state.state == "ready":
        run.protocol.act("start")


def play(path: Path, settings: Settings, progress: Progress, listeners: Sequence[Listener] = ()) -> Iterator[Pushed]:
    """It yields at least once."""
    recording, run = Recording(path, settings.of(InputSettings)), Run(settings)
    for note in recording.notes:
        log.warning(note)
    if settings.head_positions and not settings.positions_file:
        raise RtsourceError(f"The head positions file {settings.head_positions} does not exist; give a .pos file.")
    run.listeners += listeners
    run.connect(recording.info, partial(progress, "Lead field"), first_time=recording.first_time)
    start_protocol(run)
    sfreq, done = recording.info["sfreq"], 0
    events = FileEvents(recording, settings.max_gap)
    length = max(1, round(sfreq / max([1, *settings.analyses.values()])))  # Bounds how many maps are in memory.
    for samples, timestamps in recording.chunks():
        for start in range(0, len(timestamps), length):
            chunk = Chunk(samples[:, start : start + length], timestamps[start : start + length])
            _mark(run, events.until_end_of(chunk))
            done += len(chunk.timestamps)
            yield Pushed(run, run.push(*chunk), done / sfreq)
            progress("Imaging", done / (recording.n_samples + 1))
    _mark(run, events.last())
    for note in events.notes:
        log.warning(note)
    progress("Imaging", 1.0)
    yield Pushed(run, run.finish(), done / sfreq)


def _mark(run: Run, events: list[Event]) -> None:
    for event in events:
        run.mark(event.time, event.label, event.duration)


class FileEvents:
    """A recording's markers and triggers, as its samples go by."""

    def __init__(self, recording: Recording, max_gap: float) -> None:
        self._waiting = deque(recording.markers)
        self._repeats = Repeats()
        self._triggers = Triggers(recording.channels, max_gap, self._repeats)
        self._none = Chunk(np.empty((len(recording.info.ch_names), 0)), np.empty(0))

    @property
    def notes(self) -> list[str]:
        return self._triggers.notes

    def until_end_of(self, chunk: Chunk) -> list[Event]:
        markers, end = [], chunk.timestamps.max()
        while self._waiting and self._waiting[0].time <= end:
            markers.append(self._waiting.popleft())
        return [event for event in markers if self._repeats.is_new(event, self)] + self._triggers.events(chunk)

    def last(self) -> list[Event]:
        return self._triggers.events(self._none, is_last=True)
