"""The in-band covariance after each kind of marker, averaged over its trials."""

from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.experiment.markers import LATEST_SECONDS, Marker
from rtsource.experiment.notes import Notes
from rtsource.preprocessing.spans import BadSpans
from rtsource.settings.stages import ExperimentSettings

MOST_CONDITIONS = 32
_MOST_OPEN_TRIALS = 64
_MOST_SECONDS = 4.0  # Of a trial that are weighted as one.
_MOST_RECENT_VALUES = 10_000_000


class Stretch(NamedTuple):
    """Clean in-band (channels, samples) at `sfreq`, with the channels and the whitener that were in use."""

    samples: Floats
    times: Floats
    sfreq: float
    usable: Mask
    whitener: Floats


@dataclass(eq=False)
class _Trial:
    """`pieces` are its samples that no condition holds yet, and `energy` is theirs after whitening.

    They are scaled so that a sum of their squares is an integral over time, whatever their rate.
    """

    label: str
    start: float
    stop: float
    counted: bool = False
    is_settled_in_part: bool = False
    pieces: list[Floats] = field(default_factory=list)
    seconds: float = 0.0
    energy: float = 0.0


@dataclass(frozen=True)
class Condition:
    """A trial's weight is the inverse of its power, so a few loud ones do not rule the mean.

    A channel that was ever bad in it is not `usable`.
    """

    scatter: Floats
    usable: Mask
    weight: float = 0.0
    seconds: float = 0.0
    trials: int = 0

    @property
    def covariance(self) -> Floats:
        return self.scatter / self.weight * np.outer(self.usable, self.usable)

    def with_pieces_of(self, trial: _Trial) -> "Condition":
        samples, weight = np.hstack(trial.pieces), trial.seconds / (trial.energy or 1.0)
        return replace(
            self,
            scatter=self.scatter + weight * samples @ samples.T,
            weight=self.weight + weight * trial.seconds,
            seconds=self.seconds + trial.seconds,
        )

    def on_channels(self, count: int, new: list[int], old: list[int]) -> "Condition":
        """Each of the `old` channels has a `new` place among `count`."""
        scatter, usable = np.zeros((count, count)), np.zeros(count, dtype=bool)
        scatter[np.ix_(new, new)], usable[new] = self.scatter[np.ix_(old, old)], self.usable[old]
        return replace(self, scatter=scatter, usable=usable)


class Conditions:
    def __init__(self, settings: ExperimentSettings, notes: Notes, marked_bad: BadSpans) -> None:
        self._marked_bad = marked_bad
        self._settings = settings
        self._notes = notes
        self._open: list[_Trial] = []
        self._by_label: dict[str, Condition] = {}
        self._recent: deque[Stretch] = deque()  # For markers that come late.
        self._recent_values = 0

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

    def wants(self, label: str) -> bool:
        return label in self._settings.conditions or not self._settings.conditions

    def begin(self, marker: Marker, until_ended: bool = False) -> None:
        """A block's trial lasts `until_ended`."""
        if len({marker.label, *self._by_label, *(trial.label for trial in self._open)}) > MOST_CONDITIONS:
            return self._notes.say(
                "labels",
                f"There are {MOST_CONDITIONS} conditions already, so markers with further labels start no trials; "
                "list the labels that count in the setting conditions.",
            )
        start, stop = self._settings.condition_window
        if self._marked_bad.touch(marker.time + start, marker.time + stop):
            return None
        stop = np.inf if until_ended else stop
        self._open.append(trial := _Trial(marker.label, marker.time + start, marker.time + stop))
        for stretch in self._recent:
            self._extend(trial, stretch)
        self._close_until(self._recent[-1].times[-1] if self._recent else -np.inf)
        if len(self._open) > _MOST_OPEN_TRIALS:
            self._cut_one_short()

    def end(self, marker: Marker) -> None:
        for trial in self._open:
            if trial.label == marker.label and trial.stop == np.inf:
                trial.stop = marker.time

    def drop_marked_trials(self) -> None:
        """As MNE drops an epoch that touches a bad span. A long one that has begun to count keeps its clean parts."""
        for trial in [trial for trial in self._open if self._marked_bad.touch(trial.start, trial.stop)]:
            if trial.is_settled_in_part:
                continue
            self._open.remove(trial)
            if trial.counted:
                condition = self._by_label[trial.label]
                self._by_label[trial.label] = replace(condition, trials=condition.trials - 1)
                if condition.trials == 1:
                    del self._by_label[trial.label]

    def add(self, stretch: Stretch) -> None:
        self._close_until(stretch.times[0])
        for trial in self._open:
            self._extend(trial, stretch)
        self._recent.append(stretch)
        self._recent_values += stretch.samples.size
        while (
            stretch.times[-1] - self._recent[0].times[-1] > LATEST_SECONDS or self._recent_values > _MOST_RECENT_VALUES
        ):
            self._recent_values -= self._recent.popleft().samples.size

    def end_trials(self) -> None:
        """The times to come say nothing of those so far."""
        self._close_until(np.inf)
        self._forget_recent()

    def rearrange(self, count: int, new: list[int], old: list[int]) -> None:
        """Go on with `count` channels, among which each of the `old` ones has a `new` place."""
        for trial in self._open:
            self._settle(trial)
        self._forget_recent()
        self._by_label = {label: held.on_channels(count, new, old) for label, held in self._by_label.items()}

    def _extend(self, trial: _Trial, stretch: Stretch) -> None:
        if stretch.times[-1] < trial.start or stretch.times[0] >= trial.stop:
            return
        if not (inside := (stretch.times >= trial.start) & (stretch.times < trial.stop)).any():
            return
        if trial.seconds >= _MOST_SECONDS:
            self._settle(trial)
        count = len(stretch.samples)
        condition = self._by_label.get(trial.label) or Condition(np.zeros((count, count)), np.ones(count, dtype=bool))
        usable, trials = condition.usable & stretch.usable, condition.trials + (not trial.counted)
        self._by_label[trial.label], trial.counted = replace(condition, usable=usable, trials=trials), True
        trial.pieces.append(piece := stretch.samples[:, inside] / np.sqrt(stretch.sfreq))
        trial.seconds += piece.shape[1] / stretch.sfreq
        trial.energy += float(np.sum((stretch.whitener @ piece) ** 2))

    def _cut_one_short(self) -> None:
        """One of the commonest label's, so that a flood of markers harms no other label."""
        ((label, _),) = Counter(trial.label for trial in self._open).most_common(1)
        self._close(min((trial for trial in self._open if trial.label == label), key=lambda trial: trial.start))
        self._notes.say(
            "overlapping trials",
            f"Over {_MOST_OPEN_TRIALS} trials overlap, so those of {label!r} are cut short; "
            "shorten condition_window, or leave that label out of the setting conditions.",
        )

    def _close_until(self, time: float) -> None:
        for trial in [trial for trial in self._open if trial.stop <= time]:
            self._close(trial)

    def _close(self, trial: _Trial) -> None:
        self._settle(trial)
        self._open.remove(trial)

    def _settle(self, trial: _Trial) -> None:
        if trial.pieces:
            self._by_label[trial.label] = self._by_label[trial.label].with_pieces_of(trial)
            trial.pieces, trial.seconds, trial.energy, trial.is_settled_in_part = [], 0.0, 0.0, True

    def _forget_recent(self) -> None:
        self._recent, self._recent_values = deque(), 0
