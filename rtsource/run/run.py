"""A run from its first connection to its last. Whatever steers it comes through here, and so reaches its journal."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np
from numpy.typing import ArrayLike

from rtsource.arrays import Floats
from rtsource.errors import NotReady, RtsourceError
from rtsource.experiment.baseline import Baseline
from rtsource.experiment.markers import Marker
from rtsource.formats import steering
from rtsource.formats.baseline import read_baseline, write_baseline
from rtsource.formats.protocol_log import Entry
from rtsource.frames import Analysis, BaselineState, Frame, ProtocolState, SensorSignals, SourceSpace
from rtsource.head.conductors.base import Progress
from rtsource.head.tracking.poses import Fit
from rtsource.imaging.leadfield import LeadField
from rtsource.kernels.cores import OneBlasThread
from rtsource.preprocessing.continuity import Tally
from rtsource.run.compiler import compile_kernels, start_compiling
from rtsource.run.connection import checked_times
from rtsource.run.evoked import EvokedReading
from rtsource.run.journal import Journal, resume, tell_state
from rtsource.run.planning import changed_live
from rtsource.run.session import Session
from rtsource.run.setup import Setup
from rtsource.run.study import Access, DecoderSteering, ProtocolSteering
from rtsource.sensors.coils import rigid_transform
from rtsource.settings import Settings
from rtsource.settings.values import LONGEST_NAME, Transform


class Run:
    """Its methods may be called from any thread. Lead fields are made outside its lock, so `push` goes on meanwhile."""

    def __init__(self, settings: Settings) -> None:
        self._first_settings = settings
        self._lock = threading.RLock()
        self._rebuilding = threading.Lock()  # Held, before the other, by whatever makes a new lead field.
        self._blas = OneBlasThread()
        self._session: Session | None = None
        self._origin: steering.Connect | None = None
        self._from_file: Baseline | None = None
        self._shift = 0.0
        self._n_samples = 0
        self.participant: str | None = None
        self.head_is_moving = False
        self.journal: Journal | None = None
        self.listeners: list[Callable[[Entry], None]] = []
        """Told all that a protocol does, under the run's lock."""
        self.judge_lateness: Callable[[float], bool] | None = None
        """Whether a frame with this timestamp is too old for feedback by now."""
        self._is_late = False
        access = Access(self._working, self._tell, self.update)
        self.protocol, self.decoder = ProtocolSteering(access), DecoderSteering(access)
        self.evoked = EvokedReading(access)

    @property
    def is_connected(self) -> bool:
        """Whether it ever was. The last connection serves requests until there is a new one."""
        return self._session is not None

    @property
    def settings(self) -> Settings:
        """As given and changed since. They name the file of a baseline, protocol or decoder only while it is in use."""
        if (session := self._session) is None:
            return self._first_settings
        held = session.experiment.baselines.held
        is_replaced = {
            "baseline": not (held and held.baseline is self._from_file),
            "protocol": self.protocol.is_replaced,
            "decoder": self.decoder.is_replaced,
        }
        return session.settings.model_copy(update={key: None for key, is_gone in is_replaced.items() if is_gone})

    @property
    def setup(self) -> Setup:
        return self._ready().setup

    @property
    def source_space(self) -> SourceSpace:
        return self.setup.head.space

    @property
    def notes(self) -> list[str]:
        return [*self.lasting_notes, *filter(None, [self.missing_markers])]

    @property
    def lasting_notes(self) -> list[str]:
        return self._session.notes if self._session else []

    @property
    def missing_markers(self) -> str | None:
        return self._session.experiment.missing_markers if self._session else None

    @property
    def tally(self) -> Tally:
        return self._ready().tally

    @property
    def rate(self) -> float:
        """Maps a second. A slow method makes fewer than the settings ask for."""
        return self._ready().rate

    @property
    def pause(self) -> str | None:
        return self._ready().pause

    @property
    def baseline(self) -> BaselineState:
        return self._session.experiment.baselines.state if self._session else BaselineState()

    @property
    def protocol_state(self) -> ProtocolState:
        runner = self._session.experiment.protocol if self._session else None
        return runner.state if runner else ProtocolState()

    @property
    def conditions(self) -> dict[str, int]:
        with self._lock:
            return self._ready().experiment.trials

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """No other thread steers meanwhile."""
        with self._lock:
            yield

    def connect(
        self,
        info: mne.Info,
        progress: Progress | None = None,
        origin: steering.Connect | None = None,
        forward: mne.Forward | None = None,
        noise_cov: mne.Covariance | None = None,
        first_time: float = 0.0,
    ) -> None:
        """Take the samples from a stream of this description from now on. A journal needs its `origin`."""
        start_compiling()
        with self._rebuilding:
            settings = self.settings
            loaded = dict.fromkeys(("baseline", "protocol", "decoder") if self._session else ["baseline"])
            setup = Setup.of(info, settings.model_copy(update=loaded), forward, noise_cov, first_time)
            setup.region_points(settings)
            if self._session:
                setup = setup.at(self._session.experiment.head_position_for(setup.array))
            elif settings.baseline:
                self._from_file = read_baseline(settings.baseline)
                self._from_file.require_fits(setup.acquisition(settings))
            lead = setup.lead_field(setup.gain(progress))
            compile_kernels()
            self._adopt(setup, lead, origin)

    def push(self, samples: ArrayLike, timestamps: ArrayLike | None = None, newest_only: bool = False) -> list[Frame]:
        with self._lock, self._blas:
            session = self._ready()
            block = session.setup.imaged_rows(samples, allow_nan=session.settings.clean)
            count = block.shape[1]
            if timestamps is None:
                times = np.arange(self._n_samples, self._n_samples + count, dtype=float) / session.setup.sfreq
            else:
                times = checked_times(timestamps, count)
            self._n_samples += count
            try:
                return session.push(block, times, newest_only, self._outward)
            finally:
                if self.journal:  # Only now, since a replay must know beforehand whether their frame was late.
                    self.journal.samples(np.asarray(samples), times + self._shift)
                self._pass_on_log()

    def tidy_up(self) -> None:
        """Do now what the last map has left for the next `push`."""
        with self._working():
            pass

    def finish(self) -> list[Frame]:
        with self._working() as session:
            return session.finish(self._outward)

    def shift_clock(self, shift: float) -> None:
        """Frames and markers are on a clock that is this many seconds ahead of the samples' timestamps."""
        with self._lock:
            if shift != self._shift:
                self._shift = shift
                self._tell(steering.ShiftClock(shift=shift))

    def update(self, **changes: Any) -> None:
        self._ready().study_ahead(changed_live(self.settings, changes))
        with self._working() as session:
            session.configure(changed_live(self.settings, changes))
            if self.journal:
                self._tell(steering.ChangeSettings(changes=self.settings.model_dump(mode="json", include=set(changes))))
                self._tell_settings()

    def mark(self, timestamp: float, label: str, duration: float = 0.0) -> None:
        if not 0 <= duration < math.inf:
            raise RtsourceError(f"The marker {label!r} has the duration {duration}; give its seconds, or 0.")
        if not math.isfinite(timestamp):
            raise RtsourceError(f"The marker {label!r} has the timestamp {timestamp}; give a finite one.")
        with self._working() as session:
            session.experiment.mark(Marker(float(timestamp) - self._shift, label), duration)
            if self.journal:
                self._tell(steering.Mark(timestamp=timestamp, label=label, duration=duration))

    def record_baseline(self, seconds: float | None = None) -> None:
        with self._working() as session:
            session.experiment.record_baseline(seconds)
            self._tell(steering.RecordBaseline(seconds=seconds))

    def save_baseline(self, file: str | Path | BinaryIO) -> None:
        if (baseline := self._ready().experiment.baselines.in_use) is None:
            raise NotReady("There is no baseline; record one first.")
        write_baseline(file, baseline)

    def load_baseline(self, file: str | Path | BinaryIO | None) -> None:
        self.use_baseline(None if file is None else read_baseline(file))

    def use_baseline(self, baseline: Baseline | None) -> None:
        if baseline:
            self._ready().study_ahead(self.settings, baseline)
        with self._working() as session:
            session.use_baseline(baseline)
            self._tell(steering.UseBaseline(baseline=baseline))

    def forget_conditions(self) -> None:
        with self._working() as session:
            session.experiment.forget_conditions()
            self._tell(steering.ForgetConditions())

    def condition_map(self, label: str, versus: str | None = None) -> Floats:
        with self._working() as session:
            compute = session.condition_map([label] if versus is None else [label, versus])
        return compute()

    def analyse(self, method: str) -> Analysis:
        with self._working() as session:
            compute, shift = session.analysis(method.strip().lower()), self._shift
        result = compute()
        return replace(result, timestamp=result.timestamp + shift)

    def sensor_signals(self, first: int, count: int) -> SensorSignals:
        with self._lock:
            glimpse = self._ready().glimpse(first, count, self._shift)
        return glimpse.signals()

    def move_head(self, device_to_head: ArrayLike) -> None:
        position: Transform = np.asarray(device_to_head, dtype=float).tolist()
        with self._rebuilding:
            setup = self.setup.at(position)
            self.flag_head_moving(True)
            try:
                self._swap_in(position, setup, setup.gain())
            finally:
                self.flag_head_moving(False)

    def track_head(self, timestamp: float, device_to_head: ArrayLike, goodness: float = 1.0) -> None:
        pose: Transform = np.asarray(device_to_head, dtype=float).tolist()
        if not (math.isfinite(timestamp) and 0 <= goodness <= 1):
            raise RtsourceError("A head position needs a finite timestamp, and a goodness from 0 to 1.")
        with self._working() as session:
            if not (tracking := session.setup.tracking) or tracking.from_file or not tracking.is_given:
                raise RtsourceError("No positions are awaited; set head_tracking, and a name as head_positions.")
            session.head_track.add(timestamp - self._shift, Fit(rigid_transform(pose), float(goodness)))
            self._tell(steering.TrackHead(timestamp=timestamp, device_to_head=pose, goodness=goodness))

    def flag_head_moving(self, is_moving: bool) -> None:
        with self._lock:
            if is_moving != self.head_is_moving:
                self.head_is_moving = is_moving
                self._tell(steering.HeadMoving(is_moving=is_moving))

    def flag_late(self, is_late: bool) -> None:
        with self._lock:
            if is_late != self._is_late:
                self._is_late = is_late
                self._tell(steering.Late(is_late=is_late))

    def new_participant(self, name: str | None = None) -> None:
        if name is not None and not (isinstance(name, str) and 0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise RtsourceError(f"A participant's name is 1 to {LONGEST_NAME} printable characters; give such a one.")
        with self._rebuilding:
            if session := self._session:
                setup = session.setup.at(None)
                gain = session.gain if session.experiment.head_position is None else setup.gain()
                lead = setup.lead_field(gain)
            with self._lock, self._blas:
                self._session = session and session.for_participant(name, setup, lead)
                self._first_settings = self._first_settings.model_copy(update={"baseline": None, "decoder": None})
                self.participant, self.decoder.is_replaced = name, True
                self._pass_on_log()
                self._tell(steering.NewParticipant(name=name))

    def start_journal(self, journal: Journal) -> None:
        """If it keeps the samples, the windows are filled again from what it is told, so that a replay is exact."""
        with self._rebuilding:
            lead = self._fresh_lead() if self._session and journal.with_samples else None
            with self._lock, self._blas:
                self.journal = journal
                settings = self.settings.absolute().model_dump(mode="json")
                self._tell(steering.Begin(settings=settings, participant=self.participant))
                self._tell_settings()
                if self._session and self._origin:
                    journal.connected(self._origin, self.source_space)
                    self._tell(steering.ShiftClock(shift=self._shift))
                    self._is_late = False
                    for time, (pose, goodness) in self._session.head_track.timed:
                        told = {"timestamp": time + self._shift, "device_to_head": pose.tolist(), "goodness": goodness}
                        self._tell(steering.TrackHead(**told))
                    tell_state(journal, self._session, lead)

    def stop_journal(self) -> None:
        with self._lock:
            self.journal = None

    def resume(self, command: steering.Resume) -> None:
        with self._working() as session:
            resume(session, command, self._fresh_lead())

    def _adopt(self, setup: Setup, lead: LeadField, origin: steering.Connect | None) -> None:
        with self._lock, self._blas:
            is_first = self._session is None
            if self._session:
                self._session.reconnect(setup, lead)
            else:
                self._session = Session(setup, lead, self._first_settings, self.participant)
            self._origin, self._shift = origin, 0.0
            if self.journal and origin:
                self.journal.connected(origin, self.source_space)
            if is_first and self._first_settings.baseline:
                self.use_baseline(self._from_file)
            if is_first:
                self._load_named_files()

    def _load_named_files(self) -> None:
        for key, steering_of in (("decoder", self.decoder), ("protocol", self.protocol)):
            if path := getattr(self._first_settings, key):
                steering_of.load(path)
                steering_of.is_replaced = False

    def _swap_in(self, position: Transform, setup: Setup, gain: Floats) -> None:
        while True:
            old = self._ready().lead
            lead = old.with_model(replace(old.model, gain=gain))
            with self._working() as session:
                if session.lead is old:  # Else a channel has left meanwhile, or the rank has changed.
                    session.move_head(position, setup, lead)
                    self._tell(steering.MoveHead(device_to_head=position))
                    self._tell_settings()
                    return self.flag_head_moving(False)

    def _fresh_lead(self) -> LeadField:
        return self.setup.lead_field(self._ready().gain)

    def _ready(self) -> Session:
        if self._session is None:
            raise NotReady("There is no head model yet; wait for the stream.")
        return self._session

    @contextmanager
    def _working(self) -> Iterator[Session]:
        with self._lock, self._blas:
            (session := self._ready()).tidy_up()
            yield session
            self._pass_on_log()

    def _outward(self, frame: Frame) -> Frame:
        frame = replace(frame, timestamp=frame.timestamp + self._shift) if self._shift else frame
        if self.head_is_moving and "head_moved" not in frame.quality.flags:
            frame = frame.flagged("head_moved")
        if self.judge_lateness:
            self.flag_late(self.judge_lateness(frame.timestamp))
        return frame.flagged("late") if self._is_late else frame

    def _pass_on_log(self) -> None:
        outbox = self._session.experiment.outbox if self._session else []
        for entry in outbox:
            entry = replace(entry, timestamp=entry.timestamp + self._shift)
            for listener in (*([self.journal.logged] if self.journal else []), *self.listeners):
                listener(entry)
        outbox.clear()

    def _tell(self, command: steering.Command) -> None:
        if self.journal:
            self.journal.steered(command)

    def _tell_settings(self) -> None:
        if self.journal:
            position = self._session.experiment.head_position if self._session else None
            self.journal.settings(self.settings.changed(device_to_head=position) if position else self.settings)
