"""An experiment, and the connection that feeds it at present."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.bands import window_shapes
from rtsource.errors import NotReady, RtsourceError
from rtsource.experiment.baseline import Baseline
from rtsource.experiment.condition_maps import condition_map
from rtsource.experiment.evoked.maps import EvokedImaging
from rtsource.experiment.experiment import Checkpoint, Experiment, HeadPosition
from rtsource.feedback.decoding.decoder import require_decodable
from rtsource.feedback.decoding.model import import_solver
from rtsource.frames import Analysis, Frame
from rtsource.head.tracking.given import GivenPositions
from rtsource.imaging.intake import design_filters
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import needs_baseline
from rtsource.imaging.recent import LeadIn
from rtsource.imaging.steps import Step
from rtsource.preprocessing.continuity import Tally
from rtsource.run.connection import Connection
from rtsource.run.monitor import LEVEL_SECONDS, TRACE_SECONDS, Glimpse
from rtsource.run.setup import Setup
from rtsource.settings import Settings
from rtsource.settings.stages import DecoderSettings, EvokedSettings, ExperimentSettings, FeedbackSettings
from rtsource.settings.values import USUAL_ALPHA, Transform

Outward = Callable[[Frame], Frame]
"""Gives a frame the flags that only the run knows of, before a protocol judges it."""

_PERSONAL = (
    "forward",
    "bem",
    "trans",
    "sphere",
    "device_to_head",
    "info",
    "ica",
    "projectors",
    "bad_channels",
    "mri",
    "tissues",
)


class Session:
    """Keeps engine and experiment in step. It is for one thread, and what it refuses changes nothing."""

    def __init__(
        self,
        setup: Setup,
        lead: LeadField,
        settings: Settings,
        participant: str | None = None,
        tally: Tally | None = None,
    ) -> None:
        self.settings = settings = settings.at_alpha_peak(USUAL_ALPHA)
        self.experiment = Experiment(settings.of(ExperimentSettings), setup.acquisition(settings), participant)
        self.experiment.watch(settings.of(FeedbackSettings), setup.region_points(settings))
        self.tally = tally or Tally()
        self.head_track = GivenPositions()
        self._connection = self._new_connection(setup, lead, None)
        self._needs_baseline = needs_baseline(settings)
        self._seq = self._previous_seq = 0  # The first counts the maps that fall due, so a skipped one leaves a gap.

    @property
    def setup(self) -> Setup:
        return self._connection.setup

    @property
    def lead(self) -> LeadField:
        return self._connection.engine.basis.lead

    @property
    def gain(self) -> Floats:
        return self.lead.model.gain

    @property
    def pause(self) -> str | None:
        return self._connection.pause

    @property
    def rate(self) -> float:
        return self._connection.engine.rate

    @property
    def notes(self) -> list[str]:
        notes, baseline = [*self._connection.notes, *self.experiment.notes], self.experiment.baselines.in_use
        if self.settings.relative_bands and not (baseline and baseline.alpha_peak):
            cause = "The baseline shows no alpha peak" if baseline else "There is no baseline yet"
            notes.append(f"{cause}, so the relative bands count from 10 Hz; record one at rest, with closed eyes.")
        return notes

    def push(
        self, block: Floats, times: Floats, newest_only: bool = False, outward: Outward = lambda frame: frame
    ) -> list[Frame]:
        """Take in the set-up's rows. Return the frames that fall due, or just the last of them."""
        return list(self._frames(self._connection.steps(block, times), newest_only, outward))

    def tidy_up(self) -> None:
        """Before all but a `push`, or whenever there is time. The frames are the same either way."""
        self._connection.engine.tidy_up()

    def finish(self, outward: Outward) -> list[Frame]:
        frames = list(self._frames(self._connection.last_steps(), False, outward))
        self._settle()
        self.experiment.end()
        return frames

    def configure(self, settings: Settings) -> None:
        settings = self._at_alpha_peak(settings)
        acquisition, points = self.setup.acquisition(settings), self.setup.region_points(settings)
        if settings.decode and (training := self.experiment.decoder.training):
            require_decodable(training.bands, acquisition.rates)
        if (needs := needs_baseline(settings)) and (baseline := self.experiment.baselines.in_use):
            if (settings.band, settings.method) != (self.settings.band, self.settings.method):
                baseline.require_holds(settings.band)
        elif needs and settings.method != self.settings.method:
            raise RtsourceError(f"The method {settings.method} needs a baseline; record or load one first.")
        self.experiment.baselines.require_room(acquisition)
        if acquisition.rates != self._connection.engine.basis.rates:
            self._settle()
        self._needs_baseline = needs
        self._retune(settings)
        self.experiment.decode(settings.of(DecoderSettings))
        self.experiment.average(settings.of(EvokedSettings))
        self.experiment.watch(settings.of(FeedbackSettings), points)
        self._pass_on_baseline(overlaps=True)
        self._rehearse()

    def reconnect(self, setup: Setup, lead: LeadField) -> None:
        acquisition, points = setup.acquisition(self.settings), setup.region_points(self.settings)
        self.experiment.baselines.require_room(acquisition)
        same_sensors = acquisition.array.is_like(self.setup.array)
        self._replace_connection(setup, lead, self._connection.emptied if same_sensors else None)
        self.experiment.reconnected(acquisition, setup.declared.sensors.array)
        self.experiment.watch(self.settings.of(FeedbackSettings), points)
        self._pass_on_baseline()

    def move_head(self, device_to_head: Transform, setup: Setup, lead: LeadField) -> None:
        self._connection.move_to(setup, lead)
        position = HeadPosition(device_to_head, setup.declared.sensors.array)
        self.experiment.head_moved(setup.acquisition(self.settings), position)
        self._pass_on_baseline()

    def use_baseline(self, baseline: Baseline | None) -> None:
        self.experiment.baselines.use(baseline)
        self._pass_on_baseline()
        self._rehearse()

    def study_ahead(self, settings: Settings, baseline: Baseline | None = None) -> None:
        """The slow part of steering to these settings, or to this baseline. Any thread may do it, beside the maps."""
        settings = self._at_alpha_peak(settings)
        acquisition = self.setup.acquisition(settings)
        design_filters(acquisition.signal, acquisition.rates)
        if settings.decode:
            import_solver()
        if not (settings.regions or needs_baseline(settings)):
            return
        if baseline:
            baseline.require_fits(acquisition)
        samples = baseline.fitted_to(acquisition) if baseline else self.experiment.baselines.samples
        if samples and samples.sfreq == acquisition.rates.working:
            samples.studies(window_shapes(acquisition.signal, acquisition.rates))

    def for_participant(self, name: str | None, setup: Setup, lead: LeadField) -> "Session":
        """A new one, which shares only the settings, the protocol and the counts of maps and breaks."""
        session = Session(setup, lead, self.settings, name, self.tally)
        session._seq, session._previous_seq = self._seq, self._previous_seq
        if runner := self.experiment.protocol:
            if runner.is_under_way:
                runner.act("stop")
            session.experiment.outbox += self.experiment.outbox
            session.experiment.use_protocol(runner.plan)
        personal = [key for key in _PERSONAL if getattr(self.settings, key)]
        personal += ["montage"] if "montage" in self.settings.files() else []
        session.experiment.warn_of_inheritance(personal, setup.head.sensors.has_meg)
        return session

    def checkpoint(self) -> tuple[Checkpoint, LeadIn | None]:
        self._settle()
        return self.experiment.checkpoint(), self._connection.lead_in()

    def restore(self, checkpoint: Checkpoint, lead_in: LeadIn | None, lead: LeadField) -> None:
        """The frames to come then depend on nothing but these, the settings and the samples to come."""
        self._replace_connection(self.setup, lead, None)
        self.experiment.restore(checkpoint)
        self._follow_alpha_peak()
        if lead_in:
            self._connection.fill_windows(lead_in)
        self._pass_on_baseline(overlaps=True)

    def analysis(self, name: str) -> Callable[[], Analysis]:
        """Copies what it needs at once; the function that it returns does the work, on any thread."""
        return self._connection.engine.analysis(name, self.experiment.interests_with_markers())

    def condition_map(self, labels: list[str]) -> Callable[[], Floats]:
        """As `analysis`, for one condition or for the first against the second."""
        conditions = self.experiment.conditions(labels)
        usable = np.all([condition.usable for condition in conditions], axis=0)
        snapshot = self._connection.engine.snapshot(self.experiment.interests, usable, with_past=len(labels) > 1)
        return partial(condition_map, snapshot, conditions)

    def evoked_imaging(self, label: str) -> EvokedImaging:
        """It is quick. The work is done when it is asked for a map, on any thread."""
        self.experiment.evoked.close_trials()
        basis = self._connection.engine.basis
        return EvokedImaging(self.experiment.evoked.average(label), basis.lead, basis.settings, basis.rates)

    def glimpse(self, first: int, count: int, shift: float) -> Glimpse:
        engine, n_channels = self._connection.engine, len(self.setup.array.names)
        first = max(0, min(first, n_channels - count))
        traces, timestamp = engine.raw_samples(slice(first, min(first + count, n_channels)), TRACE_SECONDS)
        if traces.shape[1] < 8:
            raise NotReady("There are too few samples yet; wait a second.")
        latest = engine.basis.latest.newest(round(LEVEL_SECONDS * engine.basis.rates.working))
        return Glimpse(self.setup.head, self.setup.sfreq, timestamp + shift, first, traces, latest)

    def _frames(self, steps: Iterator[Step], newest_only: bool, outward: Outward) -> Iterator[Frame]:
        for step in steps:
            self.experiment.observe(step)
            self._pass_on_baseline(overlaps=True)
            if not (step.hop.is_due and self._connection.engine.can_map):
                continue
            if newest_only and not step.hop.is_newest:
                self._seq += 1
            elif frame := self._frame():
                yield self.experiment.judged(outward(frame))

    def _frame(self) -> Frame | None:
        engine, experiment = self._connection.engine, self.experiment
        interests = experiment.interests_with_markers() if engine.maps_slowly else experiment.interests
        if not (mapped := engine.map(self._seq + 1, self._previous_seq, interests)):
            return None
        frame = experiment.added_to(*mapped)
        self._seq = self._previous_seq = frame.seq
        is_stale = experiment.baselines.is_stale and (self._needs_baseline or frame.regions)
        return frame.flagged("stale_baseline") if is_stale else frame

    def _rehearse(self) -> None:
        if workings := self._connection.engine.rehearse(self.experiment.interests):
            self.experiment.rehearse(workings)

    def _replace_connection(self, setup: Setup, lead: LeadField, emptied: int | None) -> None:
        connection = self._new_connection(setup, lead, emptied)
        self._settle()
        self._connection = connection

    def _new_connection(self, setup: Setup, lead: LeadField, emptied: int | None) -> Connection:
        experiment = self.experiment
        shared = experiment.cleaning_changed, experiment.marked_bad, self.head_track
        return Connection(setup, lead, self.settings, *shared, self.tally, emptied)

    def _settle(self) -> None:
        """Give the experiment the pieces that the engine still holds back."""
        self.tidy_up()
        self.experiment.settle(*self._connection.engine.finish(), self._connection.engine.basis)
        self._pass_on_baseline(overlaps=True)

    def _pass_on_baseline(self, overlaps: bool = False) -> None:
        baseline, engine = self.experiment.baselines.samples, self._connection.engine
        if baseline is not engine.basis.baseline:
            self._follow_alpha_peak()
            engine.compare_with(baseline, overlaps)

    def _at_alpha_peak(self, settings: Settings) -> Settings:
        baseline = self.experiment.baselines.in_use if settings.relative_bands else None
        return settings.at_alpha_peak((baseline and baseline.alpha_peak) or USUAL_ALPHA)

    def _follow_alpha_peak(self) -> None:
        """The wide band holds the bands for any peak, so this is safe between two steps."""
        if self.settings.relative_bands and (settings := self._at_alpha_peak(self.settings)) != self.settings:
            self._retune(settings)

    def _retune(self, settings: Settings) -> None:
        self.settings = settings
        self._connection.configure(settings)
        self.experiment.adapt(self.setup.acquisition(settings))
