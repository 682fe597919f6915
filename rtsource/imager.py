"""The Python API: a run with one connection."""

from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import mne
from numpy.typing import ArrayLike

from rtsource.arrays import Floats
from rtsource.formats.protocol_log import Entry
from rtsource.frames import (
    Analysis,
    BaselineState,
    Component,
    DecoderState,
    Evoked,
    Frame,
    ProtocolEvent,
    ProtocolState,
    SourceSpace,
)
from rtsource.run.run import Run
from rtsource.settings import Settings

_MOST_EVENTS = 100_000


class Imager:
    """Images the channels that `info` describes, chunk by chunk. Its methods may be called from any thread.

    `forward` and `noise_cov` take MNE's objects in place of the files named in `settings`. `progress` is
    told the share of the lead field that is done.
    """

    def __init__(
        self,
        info: mne.Info,
        settings: Settings | None = None,
        *,
        forward: mne.Forward | None = None,
        noise_cov: mne.Covariance | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._run = Run(settings or Settings())
        self._events: deque[ProtocolEvent] = deque(maxlen=_MOST_EVENTS)
        self._run.listeners.append(partial(_keep_event, self._events))
        self._run.connect(info, progress, forward=forward, noise_cov=noise_cov)

    @property
    def settings(self) -> Settings:
        """Those in use."""
        return self._run.setup.resolved(self._run.settings)

    @property
    def source_space(self) -> SourceSpace:
        """The points of the maps, and their way to MNI."""
        return self._run.source_space

    @property
    def positions(self) -> Floats:
        """(points, 3), in metres in the head frame, in the order of `Frame.values`."""
        return self._run.source_space.positions

    @property
    def left_out(self) -> dict[str, str]:
        """The channels that are never imaged, each with the reason."""
        return self._run.setup.left_out

    @property
    def notes(self) -> list[str]:
        """What had to be assumed, or looks wrong, as sentences."""
        return self._run.notes

    @property
    def pause(self) -> str | None:
        """Why maps have stopped, as after a gap in the samples; None while they come."""
        return self._run.pause

    def push(
        self, samples: ArrayLike, timestamps: ArrayLike | None = None, *, newest_only: bool = False
    ) -> list[Frame]:
        """Take in (channels, samples) in SI units, and return the frames that fall due.

        `timestamps` default to seconds since the first sample. With `newest_only` every sample still counts,
        but only the last due map is computed: the way to catch up.
        """
        return self._run.push(samples, timestamps, newest_only)

    def finish(self) -> list[Frame]:
        """The frames still held back, if the data ended within a second or so of its start or of a gap."""
        return self._run.finish()

    def update(self, **changes: Any) -> None:
        """Change the settings that `docs/python.md` lists. A refused change changes nothing."""
        self._run.update(**changes)

    def move_head(self, device_to_head: ArrayLike) -> None:
        """Swap in the lead field for a new 4 x 4 head position. That takes seconds, in which `push` goes on."""
        self._run.move_head(device_to_head)

    def track_head(self, timestamp: float, device_to_head: ArrayLike, goodness: float = 1.0) -> None:
        """Where another program has found the head, in place of the stream that `head_positions` names."""
        self._run.track_head(timestamp, device_to_head, goodness)

    def new_participant(self, name: str | None = None) -> None:
        """Forget all that came from the last person. Baselines from now on carry this `name`."""
        self._run.new_participant(name)

    def mark(self, timestamp: float, label: str, duration: float = 0.0) -> None:
        """An event on the samples' clock, in any order and up to 10 s late. It may start a trial or a baseline.

        A label such as `BAD_movement` marks the next `duration` seconds as bad instead.
        """
        self._run.mark(timestamp, label, duration)

    def record_baseline(self, seconds: float | None = None) -> None:
        """The next clean seconds become the baseline. Any present one holds until then."""
        self._run.record_baseline(seconds)

    @property
    def baseline(self) -> BaselineState:
        """The one in use, and the progress of one that is being recorded."""
        return self._run.baseline

    def save_baseline(self, file: str | Path | BinaryIO) -> None:
        """The one in use. A path must not exist yet."""
        self._run.save_baseline(file)

    def load_baseline(self, file: str | Path | BinaryIO | None) -> None:
        """None drops the baseline, and any that is being recorded."""
        self._run.load_baseline(file)

    @property
    def conditions(self) -> dict[str, int]:
        """The number of trials so far, by marker label."""
        return self._run.conditions

    def condition_map(self, label: str, versus: str | None = None) -> Floats:
        """The map of all trials so far; with `versus`, their change from another label's, as `change` says."""
        return self._run.condition_map(label, versus)

    def analyse(self, method: str) -> Analysis:
        """Run a slow method on the present windows. `push` goes on meanwhile."""
        return self._run.analyse(method)

    def forget_conditions(self) -> None:
        """Start the trials over."""
        self._run.forget_conditions()

    def evoked(self, label: str) -> Evoked:
        """The average of the trials so far, for a label in the setting `evoked`."""
        return self._run.evoked.average(label)

    def evoked_map(self, label: str, latency: float, method: str = "dspm", width: float = 0.0) -> Analysis:
        """Of that average, `latency` seconds after the marker, or over `width` seconds around that."""
        return self._run.evoked.map(label, latency, method, width)

    def components(self, label: str, count: int | None = None) -> list[Component]:
        """Those trials' sources by MUCA. Without a `count`, as many as stand out of chance."""
        return self._run.evoked.components(label, count)

    @property
    def decoder(self) -> DecoderState:
        """Its trials so far, and how well it has told those that it had not yet seen."""
        return self._run.decoder.state()

    def decoder_map(self, label: str, band: int | None = None) -> Floats:
        """Decibels by which each point's power rises with one standard deviation of this label's score."""
        return self._run.decoder.pattern(label, band)

    def save_decoder(self, file: str | Path | BinaryIO) -> None:
        """A path must not exist yet."""
        self._run.decoder.save(file)

    def load_decoder(self, file: str | Path | BinaryIO | None) -> None:
        """None makes the decoder forget its trials."""
        self._run.decoder.load(file)

    @property
    def protocol(self) -> ProtocolState:
        """What the participant is to be shown now."""
        return self._run.protocol_state

    def load_protocol(self, file: str | Path | None) -> None:
        """A TOML file; None drops the protocol."""
        self._run.protocol.load(file)

    def start_protocol(self) -> None:
        """From its first block, or from where it was paused."""
        self._run.protocol.act("start")

    def pause_protocol(self) -> None:
        self._run.protocol.act("pause")

    def skip_block(self) -> None:
        self._run.protocol.act("skip")

    def stop_protocol(self) -> None:
        self._run.protocol.act("stop")

    def take_events(self) -> list[ProtocolEvent]:
        """The protocol's cues, rewards and changes of state since the last call."""
        with self._run.undisturbed():
            events = list(self._events)
            self._events.clear()
        return events


def _keep_event(events: deque[ProtocolEvent], entry: Entry) -> None:
    if isinstance(entry, ProtocolEvent):
        events.append(entry)
