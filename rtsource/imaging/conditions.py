"""The in-band covariance after each kind of marker, summed over its trials."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.imaging.windows import Change

MOST_CONDITIONS = 32
_MOST_OPEN_TRIALS = 64


@dataclass
class Condition:
    """A channel that was ever bad in it is not `usable`."""

    scatter: Floats
    usable: Mask
    samples: int = 0
    trials: int = 0

    @property
    def covariance(self) -> Floats:
        return self.scatter / self.samples * np.outer(self.usable, self.usable)


@dataclass
class _Trial:
    label: str
    onset: float
    counted: bool = False


class Conditions:
    """`wanted` are the labels that count, or empty for any. `window` is in seconds after a marker."""

    def __init__(self, wanted: tuple[str, ...], window: tuple[float, float]) -> None:
        self._wanted = wanted
        self._window = window
        self._open: deque[_Trial] = deque(maxlen=_MOST_OPEN_TRIALS)
        self.by_label: dict[str, Condition] = {}

    def begin(self, label: str, time: float) -> None:
        if label in self._wanted or not self._wanted:
            self._open.append(_Trial(label, time))

    def abandon_trials(self) -> None:
        self._open.clear()

    def add(self, in_band: Floats, times: Floats, usable: Mask) -> None:
        while self._open and self._open[0].onset + self._window[1] <= times[0]:
            self._open.popleft()
        for trial in self._open:
            inside = (times >= trial.onset + self._window[0]) & (times < trial.onset + self._window[1])
            if inside.any() and (condition := self._condition(trial.label, len(in_band))):
                count = int(inside.sum())
                condition.scatter = Change(in_band[:, inside], np.ones(count)).applied_to(condition.scatter)
                condition.usable &= usable
                condition.samples += count
                condition.trials += not trial.counted
                trial.counted = True

    def _condition(self, label: str, n_channels: int) -> Condition | None:
        if label not in self.by_label and len(self.by_label) < MOST_CONDITIONS:
            self.by_label[label] = Condition(np.zeros((n_channels,) * 2, order="F"), np.ones(n_channels, dtype=bool))
        return self.by_label.get(label)
