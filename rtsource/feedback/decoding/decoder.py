"""Collects marked trials from the engine's steps, and gives each frame its probabilities."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import NotFound, NotReady, RtsourceError, some
from rtsource.feedback.decoding.history import History
from rtsource.feedback.decoding.model import Model, import_solver
from rtsource.feedback.decoding.modes import Modes
from rtsource.feedback.decoding.training import Training, Trial, scored
from rtsource.frames import DecoderState
from rtsource.imaging.steps import Step
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.spans import BadSpans
from rtsource.sensors.array import SensorArray
from rtsource.settings.stages import DecoderSettings
from rtsource.settings.values import marker_label

# A model is fitted beside the maps, and comes into use this long after its trial by the samples' count, however long
# the fit took. So a replay gives the same values. A fit takes a third of that time, or less.
_FITTING_SECONDS, _FITTING_SECONDS_A_TRIAL = 0.5, 0.005
_LEAST_SECONDS = 0.5
_HISTORY_SECONDS = 12.0
_MOST_OPEN_TRIALS = 64
_MOST_TESTS = 1000


class DecoderMemory(NamedTuple):
    training: Training | None
    open_trials: list[tuple[float, str]]


def require_decodable(bands: tuple[tuple[float, float], ...], rates: Rates) -> None:
    low, high = rates.wide_band
    if outside := [band for band in bands if not (low <= band[0] and band[1] <= high and band[1] < rates.working / 2)]:
        raise RtsourceError(
            f"The decoder's band {outside[0][0]:g} to {outside[0][1]:g} Hz lies outside the wide band, {low:g} to "
            f"{high:g} Hz; narrow decode_bands, or widen wide_band."
        )


class Decoder:
    def __init__(self, settings: DecoderSettings, marked_bad: BadSpans) -> None:
        self._marked_bad = marked_bad
        self._fitter = ThreadPoolExecutor(1, "decoder")
        self._settings = settings
        self.use(None)
        self.configure(settings)

    def configure(self, settings: DecoderSettings) -> None:
        self._settings = settings
        self._as_asked = {marker_label(label): label for label in settings.decode}
        if settings.decode:
            import_solver()
        if self.training and self.training.labels != settings.decode:
            self.use(self.training.for_labels(settings.decode) if settings.decode else None)

    def use(self, training: Training | None, open_trials: list[tuple[float, str]] | None = None) -> None:
        self.training, self._open = training, list(open_trials or ())
        self._tests = deque(
            [(label, foretold) for label, _, foretold in (training.trials if training else ()) if foretold], _MOST_TESTS
        )
        self._history: History | None = None
        self._channels: tuple[SensorArray, bytes] | None = None
        self._projection: Floats | None = None
        self._model: Model | None = None
        self._coming: Future[Model] | None = None
        self._due_in, self._is_outdated, self._skipped, self._reached = 0.0, True, 0, -np.inf
        self._renew_model()

    @property
    def memory(self) -> DecoderMemory:
        return DecoderMemory(self.training, list(self._open))

    @property
    def bands(self) -> tuple[tuple[float, float], ...]:
        return self.training.bands if self.training else self._settings.decode_bands if self._settings.decode else ()

    @property
    def is_set_aside(self) -> bool:
        """Whether the sensors are other ones than it learnt with."""
        return self._channels is not None and self._projection is None

    def state(self) -> Callable[[], DecoderState]:
        """Copies what it needs at once; the function that it returns does the work, on any thread."""
        settings = self._settings
        counts = self.training.counts if self.training else dict.fromkeys(settings.decode, 0)
        state = DecoderState(settings.decode, self.bands, settings.decode_learning, counts, self._skipped)
        return partial(scored, state, list(self._tests))

    def pattern(self, label: str, band: int | None) -> Callable[[Floats], Floats]:
        """As a function of positions. Without a `band`, each point has its strongest."""
        if label not in self._settings.decode:
            raise NotFound(f"The decoder has no label {label!r}; it has: {some(self._settings.decode) or 'none'}.")
        if not (self._model and self.training):
            raise NotReady("The decoder has learnt nothing yet; it needs a trial of each label.")
        patterns = self._model.pattern(label)
        if band is not None and not 0 <= band < len(patterns):
            raise NotFound(f"The decoder has no band {band}; count its {len(patterns)} bands from 0.")
        chosen = np.abs(patterns).argmax(axis=0) if band is None else band
        return partial(self.training.modes.interpolated, patterns[chosen, np.arange(patterns.shape[1])])

    def mark(self, time: float, label: str) -> None:
        if asked := self._as_asked.get(marker_label(label)):
            self._open = [*self._open, (time, asked)]
            self._skipped += len(self._open) > _MOST_OPEN_TRIALS
            del self._open[:-_MOST_OPEN_TRIALS]
            self._close_trials()

    def observe(self, step: Step, array: SensorArray) -> None:
        if not (self._settings.decode and step.pieces):
            return
        if self.training is None:
            self.training = Training(Modes.of(step.basis.lead, array), self.bands, self._settings.decode)
        modes, sfreq = self.training.modes, step.basis.rates.working
        if self._channels != (channels := (array, step.usable.tobytes())):
            fits = array.is_like(modes.array) and step.usable[array.shared_with(modes.array)[0]].any()
            self._channels, self._projection = channels, modes.projection(array, step.usable) if fits else None
        if self._projection is None:
            self._history, self._open = None, []
            return
        if step.hop.timestamp < self._reached:  # The clock has stepped back.
            self._history, self._open = None, []
        if self._history is None or self._history.sfreq != sfreq:
            seconds = _HISTORY_SECONDS + max(self._settings.condition_window[1], self._settings.decode_window)
            self._history = History(self.training.bands, modes.count, sfreq, seconds)
        if step.resumed:
            self._history.interrupt()
        for piece in step.pieces:
            self._history.add(piece, self._projection)
            self._reached, self._due_in = float(piece.times[-1]), self._due_in - len(piece.times) / sfreq
            self._close_trials()
        self._renew_model()

    def decoded(self) -> dict[str, float] | None:
        if not (self._model and self._history):
            return None
        seconds = self._settings.decode_window
        covariance = self._history.newest(seconds, min(seconds, _LEAST_SECONDS))
        return None if covariance is None else self._model.probabilities(covariance)

    def _close_trials(self) -> None:
        start, stop = self._settings.condition_window
        for time, label in [trial for trial in self._open if trial[0] + stop <= self._reached]:
            self._open.remove((time, label))
            is_spoiled = self._marked_bad.touch(time + start, time + stop)
            covariance = None if is_spoiled or not self._history else self._history.between(time + start, time + stop)
            if covariance is None or self.training is None:
                self._skipped += 1
                continue
            if foretold := self._model.probabilities(covariance) if self._model else None:
                self._tests.append((label, foretold))
            if self._settings.decode_learning:
                self.training, self._is_outdated = self.training.with_trial(Trial(label, covariance, foretold)), True

    def _renew_model(self) -> None:
        if self._coming and self._due_in <= 0:
            self._model, self._coming = self._coming.result(), None
        if self._is_outdated and not self._coming and (training := self.training) and training.has_each_label:
            self._is_outdated = False
            self._due_in = max(_FITTING_SECONDS, _FITTING_SECONDS_A_TRIAL * len(training.trials))
            if self._model:
                self._coming = self._fitter.submit(lambda: training.model)
            else:
                self._model = training.model
