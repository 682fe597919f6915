"""What markers and requests set going: a baseline's recording, and the conditions' trials."""

from collections import deque

from rtsource.arrays import Floats, Mask
from rtsource.experiment.baseline import FEWEST_WINDOWS, Baseline, BaselineRecorder, require_long_enough
from rtsource.experiment.conditions import Conditions
from rtsource.imaging.intake import Piece
from rtsource.preprocessing.filters import Rates
from rtsource.settings import Settings

_MOST_WAITING = 100_000


class Events:
    def __init__(self, rates: Rates, n_channels: int, settings: Settings) -> None:
        self._rates = rates
        self._n_channels = n_channels
        self._settings = settings
        self.waiting: deque[tuple[float, str]] = deque(maxlen=_MOST_WAITING)
        """Markers ahead of the samples, in order."""
        self.passed: deque[tuple[float, str]] = deque(maxlen=1000)
        self.recorder: BaselineRecorder | None = None
        self.forget_conditions()

    def forget_conditions(self) -> None:
        self.conditions = Conditions(self._settings.conditions, self._settings.condition_window)

    def record_baseline(self, seconds: float | None = None) -> None:
        seconds = seconds or max(self._settings.baseline_seconds, FEWEST_WINDOWS * self._settings.short_window)
        require_long_enough(seconds, self._settings.short_window)
        self._rates.require_room(seconds, self._n_channels, "the baseline")
        self.recorder = BaselineRecorder(seconds, self._rates, self._n_channels)

    def observe(self, piece: Piece, usable: Mask, whitener: Floats) -> Baseline | None:
        """Returns a baseline that this piece completes."""
        while self.waiting and self.waiting[0][0] <= piece.times[-1]:
            time, label = self.waiting.popleft()
            self.passed.append((time, label))
            self.conditions.begin(label, time)
            if label == self._settings.baseline_marker and not self.recorder:
                self.record_baseline()
        if not piece.clean:
            return None
        self.conditions.add(piece.in_band, piece.times, usable, whitener)
        if self.recorder and (baseline := self.recorder.add(piece.wide, usable)):
            self.recorder = None
            return baseline
        return None
