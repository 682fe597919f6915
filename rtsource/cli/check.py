"""What `rtsource check` says about a recording or a stream."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsource.errors import RtsourceError, require_new, some
from rtsource.experiment.awaited import Awaited
from rtsource.experiment.markers import marks_bad
from rtsource.head.model import HeadModel
from rtsource.input import lsl
from rtsource.input.channels import InputChannels
from rtsource.input.chunks import Chunk
from rtsource.input.clock import SenderClock
from rtsource.input.events import Event
from rtsource.input.files import Recording
from rtsource.input.markers import marker_stream_names
from rtsource.offline.account import describe_timing
from rtsource.offline.playback import FileEvents
from rtsource.preprocessing.continuity import Continuity, Tally
from rtsource.run.setup import Setup
from rtsource.sensors.amplitudes import unit_warnings
from rtsource.sensors.selection import Sensors
from rtsource.settings import Settings

_LISTEN_SECONDS = 3.0
_SEARCHES = 4
_LOOK_SECONDS = 2.0  # Of the samples, for their size and for dead channels.
_HEADS = {
    "sphere": "a sphere",
    "template": "the template",
    "subject": "the subject's own",
    "unknown": "the lead field's",
}


def picture_path(out: Path | None, overwrite: bool) -> Path:
    if out is None:
        names = (f"sensors{f'-{number}' if number > 1 else ''}.png" for number in itertools.count(1))
        return next(path for path in map(Path, names) if overwrite or not path.exists())
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise RtsourceError(f"{out.name} says no format for the picture; end it in .png, .svg or .pdf.")
    require_new(out, overwrite)
    return out


def check_recording(path: Path, settings: Settings, picture: Path) -> Iterator[str]:
    recording = Recording(path, settings)
    yield f"{path}: {_size(recording.channels)}, {recording.n_samples / recording.info['sfreq']:.1f} s"
    head, timing = _head(recording.channels, settings), _Timing(recording.channels, settings)
    yield from _head_lines(head, settings)
    reader, events = FileEvents(recording, settings.max_gap), []
    for chunk in recording.chunks():
        events += reader.until_end_of(chunk)
        timing.add(chunk)
    awaited = Awaited(settings)
    yield from _event_lines([*events, *reader.last()], awaited)
    awaited.is_overdue = True
    notes = [*recording.notes, *head.notes, *reader.notes, *filter(None, [awaited.note])]
    yield from _last_lines(head, timing, notes, picture)


def check_stream(name: str, settings: Settings, picture: Path) -> Iterator[str]:
    for visible in itertools.islice(lsl.searches(), _SEARCHES):
        if stream := lsl.only_named(name, visible):
            break
    else:
        others = some(stream.name() for stream in visible) or "none"
        raise RtsourceError(f"No LSL stream is named {name!r} (visible: {others}); start it, or check --stream.")
    try:
        inlet = lsl.Inlet(stream, settings)
        yield f"{name!r}: {_size(inlet.channels)}"
        head, timing = _head(inlet.channels, settings), _Timing(inlet.channels, settings)
        yield from _head_lines(head, settings)
        clock = SenderClock(inlet.channels.info["sfreq"], settings.max_gap)
        with inlet:
            for chunk in inlet.chunks_for(_LISTEN_SECONDS):
                clock.observe(chunk.timestamps, lsl.clock())
                timing.add(chunk)
    except lsl.StreamLost:
        raise RtsourceError(f"The LSL stream {name!r} does not answer; check the sender and the firewall.") from None
    wanted, there = marker_stream_names(name, settings), {stream.name() for stream in visible}
    found = next((marked for marked in wanted if marked in there), None)
    yield f"marker stream: {found!r}" if found else f"marker stream: none is named {some(wanted)}"
    yield f"trigger channels: {some(trigger.name for trigger in inlet.channels.triggers) or 'none'}"
    yield from _last_lines(head, timing, [*inlet.channels.notes, *head.notes, *clock.notes], picture)


def channel_lines(sensors: Sensors) -> Iterator[str]:
    yield "usable: " + ", ".join(f"{sensors.types.count(kind)} {kind}" for kind in sorted(set(sensors.types)))
    yield from sensors.left_out_lines


def sample_notes(chunks: list[Chunk], sensors: Sensors) -> list[str]:
    if not chunks:
        return ["It sends no samples just now."]
    samples = np.hstack([chunk.samples[sensors.picks] for chunk in chunks])
    dead = [name for name, values in zip(sensors.names, samples, strict=True) if not np.ptp(values) > 0]
    return unit_warnings(samples, sensors.types) + ([f"Flat or NaN at first: {some(dead, 20)}."] if dead else [])


class _Timing:
    """Follows the timestamps as the engine would, and keeps the `first` samples."""

    def __init__(self, channels: InputChannels, settings: Settings) -> None:
        self.tally, self.first = Tally(), list[Chunk]()
        self.continuity = Continuity(channels.info["sfreq"], settings.max_gap, self.tally)
        self._wanted = round(_LOOK_SECONDS * channels.info["sfreq"])

    def add(self, chunk: Chunk) -> None:
        self.continuity.take(chunk.samples[:0], chunk.timestamps)
        if self._wanted > 0:
            self.first.append(Chunk(*(part[..., : self._wanted] for part in chunk)))
            self._wanted -= len(chunk.timestamps)


def _size(channels: InputChannels) -> str:
    return f"{len(channels.info.ch_names)} channels at {channels.info['sfreq']:g} Hz"


def _head(channels: InputChannels, settings: Settings) -> HeadModel:
    """It refuses all that a run would."""
    setup = Setup.of(channels.info, settings)
    setup.region_points(settings)
    if not (tracking := setup.tracking):
        return setup.head
    tones = ", ".join(f"{tone:g}" for tone in tracking.tones)
    by = settings.head_positions or ("CTF's localisation channels" if tracking.rows else f"the coils at {tones} Hz")
    return replace(setup.head, notes=(*setup.head.notes, f"The head is followed by {by}."))


def _head_lines(head: HeadModel, settings: Settings) -> Iterator[str]:
    yield from channel_lines(head.sensors)
    given = settings.forward or settings.montage or settings.info
    yield f"positions: from {given or 'the data, or else the names'}"
    width, length, _ = 1000 * np.ptp(head.space.positions, axis=0)
    count = len(head.space.positions)
    yield f"head: {_HEADS[head.space.anatomy]}, with {count} points, {width:.0f} mm across and {length:.0f} mm long"


def _event_lines(events: Iterable[Event], awaited: Awaited) -> Iterator[str]:
    bad = [event for event in events if marks_bad(event.label, event.duration)]
    counts = Counter(awaited.seen(event.label) for event in events if not marks_bad(event.label, event.duration))
    listed = ", ".join(f"{label!r} {count}" for label, count in counts.most_common(20)) or "none"
    yield f"events: {listed}" + (f" and {len(counts) - 20} more labels" if len(counts) > 20 else "")
    if bad:
        yield f"marked as bad: {len(bad)} spans of {sum(event.duration for event in bad):.1f} s in all"


def _last_lines(head: HeadModel, timing: _Timing, notes: list[str], picture: Path) -> Iterator[str]:
    from rtsource.cli.drawing import draw_sensors

    timing.continuity.take(np.empty((0, 0)), np.empty(0), is_last=True)
    yield f"breaks: {describe_timing(timing.tally)}"
    for note in (*notes, *sample_notes(timing.first, head.sensors), *filter(None, [timing.continuity.rate_note])):
        yield f"note: {note}"
    draw_sensors(head, picture)
    yield f"picture: {picture}"
