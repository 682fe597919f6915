"""Runs a recorded run again: its samples, and all that steered it, in their order."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rtsource.errors import RtsourceError
from rtsource.formats import steering
from rtsource.formats.named_files import NOT_PACKED, unpack
from rtsource.formats.recording_reader import RunReader
from rtsource.input.channels import resolve
from rtsource.input.chunks import Chunk
from rtsource.input.description import parse_description
from rtsource.offline.playback import Listener, Progress, Pushed, start_protocol
from rtsource.run.run import Run
from rtsource.settings import Settings
from rtsource.settings.stages import InputSettings

log = logging.getLogger(__name__)


class Replay:
    """The settings that are `given` explicitly win over the run's, throughout. Its files are unpacked in `folder`."""

    def __init__(
        self, path: Path, given: Settings, folder: Path, progress: Progress, listeners: Sequence[Listener] = ()
    ) -> None:
        self._path = path
        self._listeners = listeners
        self._given: dict[str, Any] = given.absolute().model_dump(mode="json", include=given.model_fields_set)
        self._folder = folder
        self._progress = progress
        self._recorded: dict[str, Any] = {}
        self._differing: dict[str, Any] = {}
        self._run: Run | None = None
        self._shift = 0.0

    def pushes(self) -> Iterator[Pushed]:
        """It yields at least once, for a recording that has samples."""
        reader, seconds, origin = RunReader(self._path), 0.0, RunReader(self._path).first_time()
        for event in reader.events():
            if not isinstance(event, Chunk):
                self._obey(event)
                continue
            assert self._run
            seconds += len(event.timestamps) / self._run.setup.sfreq
            # The service skips maps when it falls behind, and its averages depend on which.
            frames = self._run.push(event.samples * self._scales, event.timestamps - self._shift, not self._differing)
            yield Pushed(self._run, frames, seconds, origin)
            self._progress("Imaging", reader.share)
        assert self._run
        yield Pushed(self._run, self._run.finish(), seconds, origin)

    def _obey(self, command: steering.Command) -> None:
        if isinstance(command, steering.Begin):
            self._recorded = command.settings
            self._differing = {key: value for key, value in self._given.items() if value != command.settings.get(key)}
        elif isinstance(command, steering.Connect):
            self._connect(command)
        elif self._run:
            try:
                self._steer(self._run, command)
            except RtsourceError as error:
                if not self._given:
                    raise
                log.warning("With these options, the run's step %r is left out: %s", command.do, error)

    def _connect(self, command: steering.Connect) -> None:
        files = {
            key: str(unpack(key, named, self._folder / key, [self._path.parent, Path(self._recorded[key]).parent]))
            for key, named in command.files.items()
            if key not in self._differing and key in Settings.model_fields
        }
        if is_first := self._run is None:
            self._run = Run(Settings.load(**self._recorded | dict.fromkeys(NOT_PACKED) | files | self._differing))
            self._run.listeners += self._listeners
        assert self._run
        channels = resolve(parse_description(command.description), self._run.settings.of(InputSettings))
        for note in channels.notes:
            log.warning(note)
        self._scales, self._shift = channels.scales[:, None], 0.0
        self._run.connect(channels.info, partial(self._progress, "Lead field"))
        if is_first and "protocol" in self._differing:
            start_protocol(self._run)

    def _steer(self, run: Run, command: steering.Command) -> None:
        match command:
            case steering.ChangeSettings():
                run.update(**{key: value for key, value in command.changes.items() if key not in self._given})
            case steering.Mark():
                run.mark(command.timestamp, command.label, command.duration)
            case steering.RecordBaseline():
                run.record_baseline(command.seconds)
            case steering.UseBaseline() if "baseline" not in self._differing:
                run.use_baseline(command.baseline)
            case steering.ForgetConditions():
                run.forget_conditions()
            case steering.HeadMoving():
                run.flag_head_moving(command.is_moving)
            case steering.MoveHead():
                run.move_head(command.device_to_head)
            case steering.TrackHead() if not {"head_tracking", "head_positions"} & set(self._differing):
                run.track_head(command.timestamp, command.device_to_head, command.goodness)
            case steering.NewParticipant():
                run.new_participant(command.name)
            case steering.ShiftClock():
                run.shift_clock(command.shift)
                self._shift = command.shift
            case steering.UseProtocol() if "protocol" not in self._differing:
                run.protocol.use(command.plan)
            case steering.ActOnProtocol() if "protocol" not in self._differing:
                run.protocol.act(command.action)
            case steering.UseDecoder() if "decoder" not in self._differing:
                run.decoder.use(command.training)
            case steering.Late() if not self._differing:
                run.flag_late(command.is_late)
            case steering.Resume():
                run.resume(command.model_copy(update={"protocol": None}) if "protocol" in self._differing else command)
                if "decoder" in self._differing:
                    run.decoder.load(self._differing["decoder"])
                if "protocol" in self._differing:
                    run.protocol.load(self._differing["protocol"])
                    start_protocol(run)
                if "baseline" in self._differing:
                    run.load_baseline(self._differing["baseline"])
