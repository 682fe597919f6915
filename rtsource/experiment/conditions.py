"""The in-band covariance after each kind of marker, averaged over its trials."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from rtsource.arrays import Floats, Mask

MOST_CONDITIONS = 32
_MOST_OPEN_TRIALS = 64
_MOST_SECONDS = 4.0  # Of a trial that are weighted as one.


@dataclass
class _Trial:
    """`pieces` are its samples that no condition holds yet, and `energy` is theirs after whitening."""

    label: str
    onset: float
    counted: bool = False
    pieces: list[Floats] = field(default_factory=list)
    since: float = 0.0
    energy: float = 0.0


@dataclass(frozen=True)
class Condition:
    """A trial's weight is the inverse of its power, so a few loud ones do not rule the mean.

    A channel that was ever bad in it is not `usable`.
    """

    scatter: Floats
    usable: Mask
    weight: float = 0.0
    samples: int = 0
    trials: int = 0

    @property
    def covariance(self) -> Floats:
        return self.scatter / self.weight * np.outer(self.usable, self.usable)

    def with_pieces_of(self, trial: _Trial) -> "Condition":
        samples = np.hstack(trial.pieces)
        count = samples.shape[1]
        weight = count / (trial.energy or 1.0)
        scatter = self.scatter + weight * samples @ samples.T
        return replace(self, scatter=scatter, weight=self.weight + weight * count, samples=self.samples + count)


class Conditions:
    """`wanted` are the labels that count, or empty for any. `window` is in seconds after a marker."""

    def __init__(self, wanted: tuple[str, ...], window: tuple[float, float]) -> None:
        self._wanted = wanted
        self._window = window
        self._open: deque[_Trial] = deque()
        self._by_label: dict[str, Condition] = {}

    @property
    def trials(self) -> dict[str, int]:
        return {label: condition.trials for label, condition in self._by_label.items()}

    def so_far(self, label: str) -> Condition:
        """With the trials that are still running."""
        condition = self._by_label[label]
        for trial in self._open:
            if trial.label == label and trial.pieces:
                condition = condition.with_pieces_of(trial)
        return condition

    def begin(self, label: str, time: float) -> None:
        if label in self._wanted or not self._wanted:
            self._open.append(_Trial(label, time))
            if len(self._open) > _MOST_OPEN_TRIALS:
                self._settle(self._open.popleft())

    def end_trials(self) -> None:
        while self._open:
            self._settle(self._open.popleft())

    def add(self, in_band: Floats, times: Floats, usable: Mask, whitener: Floats) -> None:
        while self._open and self._open[0].onset + self._window[1] <= times[0]:
            self._settle(self._open.popleft())
        for trial in self._open:
            inside = (times >= trial.onset + self._window[0]) & (times < trial.onset + self._window[1])
            if not inside.any() or not (condition := self._condition(trial.label, len(in_band))):
                continue
            trials = condition.trials + (not trial.counted)
            self._by_label[trial.label] = replace(condition, usable=condition.usable & usable, trials=trials)
            if not trial.pieces or times[0] - trial.since >= _MOST_SECONDS:
                self._settle(trial)
                trial.since = times[0]
            trial.counted = True
            trial.pieces.append(in_band[:, inside])
            trial.energy += float(np.sum((whitener @ trial.pieces[-1]) ** 2))

    def _settle(self, trial: _Trial) -> None:
        if trial.pieces:
            self._by_label[trial.label] = self._by_label[trial.label].with_pieces_of(trial)
            trial.pieces, trial.energy = [], 0.0

    def _condition(self, label: str, n_channels: int) -> Condition | None:
        if label not in self._by_label and len(self._by_label) < MOST_CONDITIONS:
            return Condition(np.zeros((n_channels,) * 2), np.ones(n_channels, dtype=bool))
        return self._by_label.get(label)
