"""The participant's baseline and the one being recorded, through all that may change under them."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from rtsource.arrays import Floats, Mask
from rtsource.covariance.baseline import BaselineSamples
from rtsource.experiment.acquisition import Acquisition
from rtsource.experiment.baseline import Baseline, require_long_enough
from rtsource.experiment.baseline_recorder import BaselineRecorder, Unfinished
from rtsource.experiment.notes import Notes
from rtsource.frames import BaselineState
from rtsource.imaging.intake import FEWEST_USABLE
from rtsource.imaging.leadfield import LeadField
from rtsource.sensors.array import SensorArray


class Held(NamedTuple):
    """`home` is the whole array with which the baseline was recorded or loaded."""

    baseline: Baseline
    home: SensorArray
    is_from_other_cleaning: bool = False


class Baselines:
    def __init__(self, acquisition: Acquisition, participant: str | None, notes: Notes) -> None:
        self._acquisition = acquisition
        self._participant = participant
        self._notes = notes
        self._recorder: BaselineRecorder | None = None
        self.held: Held | None = None
        self.samples: BaselineSamples | None = None
        """The one in use, as the engine takes it. None too while it is set aside."""
        self.is_stale = False
        """Whether a source no longer gives the signal that it gave in the baseline."""

    @property
    def in_use(self) -> Baseline | None:
        held = self.held
        return held.baseline if held and self.samples else None

    @property
    def unfinished(self) -> Unfinished | None:
        return self._recorder.so_far() if self._recorder else None

    @property
    def is_recording(self) -> bool:
        return self._recorder is not None

    @property
    def state(self) -> BaselineState:
        baseline, recorder = self.in_use, self._recorder
        progress = recorder.progress if recorder else None
        if baseline is None:
            return BaselineState(recording=progress)
        return BaselineState(
            baseline.seconds, progress, baseline.participant, baseline.recorded_at, baseline.alpha_peak
        )

    def record(self, seconds: float) -> None:
        array, rates, signal = self._acquisition
        require_long_enough(seconds, signal.short_window)
        rates.require_room(seconds, len(array.names), "the baseline")
        self._recorder = BaselineRecorder(Unfinished(seconds), self._acquisition)
        self._notes.withdraw("baseline's recording")

    def use(self, baseline: Baseline | None) -> None:
        """In place of the present one, and of any that is being recorded."""
        if baseline:
            baseline.require_fits(self._acquisition)
        self.restore(Held(baseline, self._acquisition.array) if baseline else None, None)
        self._notes.withdraw("baseline's recording")

    def restore(self, held: Held | None, unfinished: Unfinished | None) -> None:
        self._recorder = BaselineRecorder(unfinished, self._acquisition) if unfinished else None
        self._hold(held)

    def add(self, wide: Floats, usable: Mask, lead: LeadField) -> None:
        """Clean (channels, samples), for the baseline that is being recorded, if there is one."""
        if not (recorder := self._recorder):
            return
        recorder.add(wide, usable, lead)
        if recorder.usable.sum() < FEWEST_USABLE:
            self._start_over("too few channels had worked throughout")
        elif recorder.progress == 1 and (part := recorder.so_far().part):
            now = datetime.now(UTC).isoformat(timespec="seconds")
            baseline = replace(part, participant=self._participant, recorded_at=now)
            self._hold(Held(baseline, self._acquisition.array), recorder.for_engine())
            self._recorder = None
        elif recorder.progress == 1:
            self._start_over("the channels were flat")

    def require_room(self, acquisition: Acquisition) -> None:
        """Before `adapt`: a higher working rate makes a baseline larger."""
        seconds = max(self.held.baseline.seconds if self.held else 0, self._recorder.seconds if self._recorder else 0)
        acquisition.rates.require_room(seconds, len(acquisition.array.names), "the baseline")

    def adapt(self, acquisition: Acquisition) -> None:
        old, self._acquisition = self._acquisition, acquisition
        same_samples = (old.array.names, old.rates) == (acquisition.array.names, acquisition.rates)
        if unfinished := self.unfinished:
            part = unfinished.part
            if part and not acquisition.array.is_like(old.array):
                self._start_over("the sensors are other ones")
            elif part and acquisition.array.movement_since(old.array):
                self._start_over("the head has moved")
            elif part and not all(map(part.holds, acquisition.bands)):
                self._start_over("it lacked the new band")
            else:
                self._recorder = BaselineRecorder(unfinished, acquisition)
        self._fit(self.samples if same_samples else None)

    def cleaning_changed(self) -> None:
        self._start_over("the stream's own cleaning has changed")
        if self.held:
            self.held = self.held._replace(is_from_other_cleaning=True)
            self._fit(self.samples)

    def _start_over(self, reason: str) -> None:
        if self._recorder:
            self._recorder = BaselineRecorder(Unfinished(self._recorder.seconds), self._acquisition)
            self._notes.say("baseline's recording", f"The baseline's recording started over, since {reason}.")

    def _hold(self, held: Held | None, samples: BaselineSamples | None = None) -> None:
        self.held = held
        self._fit(samples)
        self._notes.withdraw("baseline's owner")
        if held and (owner := held.baseline.participant) not in (None, self._participant):
            self._notes.say(
                "baseline's owner", f"The baseline was recorded for {owner!r}; record a new one for anybody else."
            )

    def _fit(self, samples: BaselineSamples | None) -> None:
        """`samples` are the present ones, if they still serve."""
        held, acquisition = self.held, self._acquisition
        if held is None or not acquisition.array.is_like(held.home):
            self.samples, self.is_stale = None, False
            trouble = "is from other sensors, and is set aside until they return" if held else None
        else:
            self.samples = samples or held.baseline.fitted_to(acquisition)
            trouble = _staleness(held, acquisition)
            self.is_stale = trouble is not None
            trouble = trouble or _lack(held.baseline, acquisition)
        if trouble:
            self._notes.say("baseline's fit", f"The baseline {trouble}; record a new one.")
        else:
            self._notes.withdraw("baseline's fit")


def _staleness(held: Held, acquisition: Acquisition) -> str | None:
    if movement := acquisition.array.movement_since(held.baseline.array):
        return f"is from a head position {1e3 * movement:.0f} mm away, so changes from it are wrong"
    if held.is_from_other_cleaning:
        return "is from before the stream's own cleaning changed, so changes from it are wrong"
    return None


def _lack(baseline: Baseline, acquisition: Acquisition) -> str | None:
    lacking = [f"{low:g} to {high:g} Hz" for low, high in acquisition.bands if not baseline.holds((low, high))]
    return f"does not hold {' or '.join(lacking)}, so no change is given there" if lacking else None
