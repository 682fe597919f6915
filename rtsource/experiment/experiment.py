"""The one owner of a participant's state. `docs/experiments.md` says what becomes of each piece, and when."""

from dataclasses import replace
from typing import NamedTuple

from rtsource.arrays import Indices, Mask
from rtsource.errors import NotFound, some
from rtsource.experiment.acquisition import Acquisition
from rtsource.experiment.awaited import Awaited
from rtsource.experiment.baseline import FEWEST_WINDOWS
from rtsource.experiment.baseline_recorder import Unfinished
from rtsource.experiment.baselines import Baselines, Held
from rtsource.experiment.conditions import Condition, Conditions, Stretch
from rtsource.experiment.evoked.trials import EvokedTrials
from rtsource.experiment.markers import LATEST_SECONDS, Marker, Markers, marks_bad
from rtsource.experiment.notes import Notes
from rtsource.experiment.protocol.plan import Plan
from rtsource.experiment.protocol.runner import Judgement, Progress, Runner
from rtsource.feedback.decoding.decoder import Decoder, DecoderMemory
from rtsource.feedback.decoding.training import Training
from rtsource.feedback.feedback import Feedback, Memories
from rtsource.frames import Frame, ProtocolEvent
from rtsource.imaging.intake import Piece
from rtsource.imaging.steps import Basis, Interests, Step, Workings
from rtsource.preprocessing.spans import BadSpans
from rtsource.sensors.array import SensorArray
from rtsource.settings.stages import DecoderSettings, EvokedSettings, ExperimentSettings, FeedbackSettings
from rtsource.settings.values import Transform

_PROMPT_SECONDS = 1.0  # A baseline that starts this much after its marker is as good as on time.


class HeadPosition(NamedTuple):
    """One that the user gave, and the array as the stream `declared` it then."""

    device_to_head: Transform
    declared: SensorArray


class Checkpoint(NamedTuple):
    """The state on which the frames to come depend. The trials so far are no part of it."""

    baseline: Held | None
    unfinished: Unfinished | None
    waiting: list[Marker]
    passed: list[Marker]
    memories: Memories
    bad_spans: list[tuple[float, float]]
    decoder: DecoderMemory
    protocol: tuple[Plan, Progress] | None


class Experiment:
    """It takes the steps of one engine after another. Another participant gets another experiment."""

    def __init__(self, settings: ExperimentSettings, acquisition: Acquisition, participant: str | None) -> None:
        self._settings = settings
        self._acquisition = acquisition
        self._participant = participant
        self._notes = Notes()
        self.baselines = Baselines(acquisition, participant, self._notes)
        self._markers = Markers(self._notes)
        self._awaited = Awaited(settings)
        self.marked_bad = BadSpans()
        self._conditions = Conditions(settings, self._notes, self.marked_bad)
        self._feedback = Feedback()
        self._watched = FeedbackSettings()
        self.decoder = Decoder(settings, self.marked_bad)
        self.evoked = EvokedTrials(settings, self._notes, self.marked_bad)
        self.protocol: Runner | None = None
        self.outbox: list[ProtocolEvent | Judgement] = []
        """What protocols have done, until the run takes it."""
        self._now: float | None = None
        self.interests = Interests()
        """Without the markers, which cost a copy; see `interests_with_markers`."""
        self._head_position: HeadPosition | None = None
        # Counts of pieces. The first seconds' are settled late, and must not count for what was asked for meanwhile.
        self._seen = self._settled = self._baseline_from = self._trials_from = 0

    @property
    def notes(self) -> list[str]:
        aside = ["The decoder learnt with other sensors, and rests until they return; drop it to start over."]
        return [*self._notes.sentences, *self._markers.notes, *aside * self.decoder.is_set_aside]

    @property
    def is_recording_baseline(self) -> bool:
        return self.baselines.is_recording

    @property
    def missing_markers(self) -> str | None:
        """A note that holds only until they come."""
        return self._awaited.note

    @property
    def trials(self) -> dict[str, int]:
        return self._conditions.trials

    @property
    def head_position(self) -> Transform | None:
        return self._head_position.device_to_head if self._head_position else None

    def head_position_for(self, declared: SensorArray) -> Transform | None:
        """The user's, unless a stream that declares this array knows of a newer one."""
        given = self._head_position
        holds = given and declared.is_like(given.declared) and not declared.movement_since(given.declared)
        return self.head_position if holds else None

    def interests_with_markers(self) -> Interests:
        return Interests(self.interests.regions, tuple(self._markers.passed))

    def conditions(self, labels: list[str]) -> list[Condition]:
        if missing := [label for label in labels if label not in self.trials]:
            known = some(self.trials) or "none"
            raise NotFound(f"No trial of {missing[0]!r} has been seen; the conditions so far are: {known}.")
        return [self._conditions.so_far(label) for label in labels]

    def observe(self, step: Step) -> None:
        self._feedback.observe(step)
        if step.resumed and (reached := self._markers.reached) is not None and step.hop.timestamp < reached:
            self._conditions.end_trials()
        self._seen += len(step.pieces)
        self.decoder.observe(step, self._acquisition.array)
        self.evoked.observe(step, self._acquisition.array)
        self.settle(step.settled, step.usable, step.basis)
        self._now = step.hop.timestamp
        if self.protocol:
            seconds = sum(len(piece.times) for piece in step.pieces) / step.basis.rates.working
            self.protocol.advance(self._now, seconds, step.resumed)

    def settle(self, pieces: list[Piece], usable: Mask, basis: Basis) -> None:
        """Any beyond those that were observed are a lead-in's, which another engine has given already."""
        for piece in pieces[max(0, len(pieces) - (self._seen - self._settled)) :]:
            self._reach(float(piece.times[-1]))
            self.evoked.settle(piece)
            if piece.clean and self._settled >= self._trials_from:
                rates, whitener = basis.rates, basis.lead.whitener
                self._conditions.add(Stretch(piece.in_band, piece.times, rates.working, usable, whitener))
            if piece.clean and self._settled >= self._baseline_from:
                self.baselines.add(piece.wide, usable, basis.lead)
            self._settled += 1

    def added_to(self, frame: Frame, workings: Workings) -> Frame:
        """With its regions, pairs and decoding."""
        frame = self._feedback.added_to(frame, workings, ("stale_baseline",) if self.baselines.is_stale else ())
        return (
            replace(frame, decoded=self.decoder.decoded(), decode=labels)
            if (labels := self._settings.decode)
            else frame
        )

    def judged(self, frame: Frame) -> Frame:
        """With what the protocol makes of it. It must have all its flags."""
        return replace(frame, protocol=self.protocol.judge(frame)) if self.protocol else frame

    def use_protocol(self, plan: Plan | None, progress: Progress | None = None) -> None:
        self.protocol = Runner(plan, self._participant, self, self.outbox, self._now, progress) if plan else None

    def begin_block(self, name: str, time: float) -> None:
        marker = Marker(time, self._awaited.seen(name))
        self.decoder.mark(*marker)
        self.evoked.mark(*marker)
        if self._conditions.wants(marker.label):
            self._conditions.begin(marker, until_ended=True)

    def end_block(self, name: str, time: float) -> None:
        self._conditions.end(Marker(time, self._awaited.seen(name)))

    def use_decoder(self, training: Training | None) -> None:
        self.decoder.use(training)
        self._notes.withdraw("decoder")
        if training and self._acquisition.array.movement_since(training.modes.array):
            self._doubt_decoder("the head moved")

    def decode(self, settings: DecoderSettings) -> None:
        self._settings = self._settings.model_copy(update=dict(settings))
        self.decoder.configure(settings)

    def average(self, settings: EvokedSettings) -> None:
        self._settings = self._settings.model_copy(update=dict(settings))
        self.evoked.configure(settings)

    def rehearse(self, workings: Workings) -> None:
        self._feedback.rehearse(workings)

    def mark(self, marker: Marker, duration: float = 0.0) -> None:
        if marks_bad(marker.label, duration) and marker.label not in (
            *self._settings.conditions,
            *self._settings.decode,
            *self._settings.evoked,
        ):
            self.marked_bad.add(marker.time, marker.time + duration)
            return self._conditions.drop_marked_trials()
        self._markers.add(marker._replace(label=self._awaited.seen(marker.label)))
        if self._markers.reached is not None:
            self._reach(self._markers.reached)

    def end(self) -> None:
        """No more markers will come."""
        self._awaited.is_overdue = True
        self.evoked.close_trials(is_last=True)

    def record_baseline(self, seconds: float | None) -> None:
        self.baselines.record(seconds or self._baseline_seconds)
        self._baseline_from = self._seen

    def forget_conditions(self) -> None:
        self.evoked.forget()
        self._notes.withdraw("evoked")
        self._forget_band_trials()

    def _forget_band_trials(self) -> None:
        self._conditions, self._trials_from = Conditions(self._settings, self._notes, self.marked_bad), self._seen
        self._notes.withdraw("trials", "labels", "overlapping trials", "late markers")

    def watch(self, settings: FeedbackSettings, points: dict[str, Indices]) -> None:
        self._watched, self.interests = settings, Interests(points)
        self._feedback.watch(settings, points)

    def adapt(self, acquisition: Acquisition) -> None:
        old, self._acquisition = self._acquisition, acquisition
        self.baselines.adapt(acquisition)
        if not acquisition.array.is_like(old.array):
            self._start_trials_over("the sensors are other ones")
        elif acquisition.signal.band != old.signal.band:
            self._start_trials_over("the band has changed")
        elif acquisition.array.names != old.array.names:
            self._conditions.rearrange(len(acquisition.array.names), *acquisition.array.shared_with(old.array))
        if acquisition.array.movement_since(old.array):
            self._doubt_trials("the head moved")

    def reconnected(self, acquisition: Acquisition, declared: SensorArray) -> None:
        """Nothing in a stream says whether the same person is under the sensors."""
        if self._head_position and self.head_position_for(declared) is None:
            self._head_position = None
            self._notes.say(
                "head position", "The head position that was given is dropped, since the stream now declares another."
            )
        elif declared.movement_since(self._acquisition.array) and not self._head_position:
            self._notes.withdraw("head position")
        self.adapt(acquisition)
        baseline = self.baselines.in_use or self.baselines.state.recording
        pieces = {"the baseline": baseline, "the trials": self.trials, "the head position": self._head_position}
        self._notes.withdraw("reconnection")
        if kept := [name for name, piece in pieces.items() if piece]:
            self._notes.say(
                "reconnection",
                f"The stream has reconnected. Kept from before: {', '.join(kept)}. "
                "If this is another person, start a new participant.",
            )

    def head_moved(self, acquisition: Acquisition, position: HeadPosition) -> None:
        self.adapt(acquisition)
        self._head_position = position
        self._notes.withdraw("head position")

    def cleaning_changed(self) -> None:
        self.baselines.cleaning_changed()
        self._doubt_trials("the stream's own cleaning changed")

    def warn_of_inheritance(self, settings: list[str], head_position: bool) -> None:
        """What a new participant gets from the set-up, though it may describe the last one."""
        if settings:
            self._notes.say(
                "participant",
                f"These settings may describe the last participant: {', '.join(settings)}. "
                "If they do, start rtsource again with this one's.",
            )
        if head_position:
            self._notes.say(
                "head position",
                "The head position is from before this participant; give theirs, or start the sender again with it.",
            )

    def checkpoint(self) -> Checkpoint:
        baselines, markers = self.baselines, self._markers
        return Checkpoint(
            baselines.held,
            baselines.unfinished,
            markers.waiting,
            markers.passed,
            self._feedback.memories,
            self.marked_bad.spans[:],
            self.decoder.memory,
            (self.protocol.plan, self.protocol.progress) if self.protocol else None,
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        self.baselines.restore(checkpoint.baseline, checkpoint.unfinished)
        self._markers.restore(checkpoint.waiting, checkpoint.passed)
        self.marked_bad.spans = list(checkpoint.bad_spans)
        self.decoder.use(*checkpoint.decoder)
        self.evoked.interrupt()
        self.use_protocol(*checkpoint.protocol or (None,))
        self._feedback = Feedback()
        self._feedback.watch(self._watched, self.interests.regions, checkpoint.memories)

    @property
    def _baseline_seconds(self) -> float:
        return max(self._settings.baseline_seconds, FEWEST_WINDOWS * self._acquisition.signal.short_window)

    def _reach(self, time: float) -> None:
        self._awaited.reach(time)
        for marker, lateness in self._markers.due(time):
            if marker.label == self._settings.baseline_marker and not self.baselines.is_recording:
                self.baselines.record(self._baseline_seconds)
                if lateness > _PROMPT_SECONDS:
                    late = f"The baseline's marker came {lateness:.1f} s late, and its recording started only then."
                    self._notes.say("baseline's recording", late)
            if lateness <= LATEST_SECONDS:
                self.decoder.mark(*marker)
                self.evoked.mark(*marker)
                if self.protocol:
                    self.protocol.marker(marker.label, marker.time)
            if not self._conditions.wants(marker.label):
                continue
            if lateness <= LATEST_SECONDS:
                self._conditions.begin(marker)
            else:
                self._notes.say(
                    "late markers",
                    "Some markers came over 10 s after their time, and started no trials; "
                    "send them sooner, and stamp them by the samples' clock.",
                )

    def _start_trials_over(self, reason: str) -> None:
        had_trials = bool(self.trials)
        self._forget_band_trials()
        if had_trials:
            self._notes.say("trials", f"The conditions' trials started over, since {reason}.")

    def _doubt_decoder(self, event: str) -> None:
        if self.decoder.training and self.decoder.training.trials:
            self._notes.say("decoder", f"The decoder has trials from before {event}; if it does badly, drop it.")

    def _doubt_trials(self, event: str) -> None:
        self._doubt_decoder(event)
        if self.trials or any(count.trials for count in self.evoked.counts.values()):
            self._notes.say(
                "trials",
                f"Some trials are from before {event}, which blurs or shifts their maps; forget the conditions.",
            )
