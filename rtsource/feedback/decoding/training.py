"""What a decoder has learnt, and how well it has done on trials that it had not yet seen."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from rtsource.arrays import Floats
from rtsource.feedback.decoding.model import Model
from rtsource.feedback.decoding.modes import Modes
from rtsource.frames import DecoderState

_MOST_TRIALS = 400


class Trial(NamedTuple):
    """`covariance` is (bands, modes, modes). `foretold` are the probabilities that it got before it was learnt."""

    label: str
    covariance: Floats
    foretold: dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Training:
    """The model follows from these alone, so they are what is saved."""

    modes: Modes
    bands: tuple[tuple[float, float], ...]
    labels: tuple[str, ...]
    trials: tuple[Trial, ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(trial.label for trial in self.trials)
        return {label: counts[label] for label in self.labels}

    @property
    def has_each_label(self) -> bool:
        return all(self.counts.values())

    @cached_property
    def model(self) -> Model:
        return Model(self.modes, self.labels, [trial[:2] for trial in self.trials])

    def with_trial(self, trial: Trial) -> Self:
        """When it is full, the commonest label's oldest trial goes."""
        trials = [*self.trials, trial]
        if len(trials) > _MOST_TRIALS:
            commonest = max(self.labels, key=self.counts.__getitem__)
            del trials[[trial.label for trial in trials].index(commonest)]
        return replace(self, trials=tuple(trials))

    def for_labels(self, labels: tuple[str, ...]) -> Self:
        if labels == self.labels:
            return self
        kept = (Trial(trial.label, trial.covariance) for trial in self.trials if trial.label in labels)
        return replace(self, labels=labels, trials=tuple(kept))


def scored(state: DecoderState, tests: list[tuple[str, dict[str, float]]]) -> DecoderState:
    """With the figures for these trials, each a true label and the probabilities that it got."""
    if not tests:
        return state
    truths = np.array([label for label, _ in tests])
    right = sum(max(foretold, key=foretold.__getitem__) == label for label, foretold in tests)
    commonest = max(1 / len(state.labels), max(Counter(truths).values()) / len(tests))
    aucs = [
        stats.mannwhitneyu(scores[is_it], scores[~is_it]).statistic / is_it.sum() / (~is_it).sum()
        for label in state.labels
        for scores, is_it in [(np.array([foretold[label] for _, foretold in tests]), truths == label)]
        if is_it.any() and not is_it.all()
    ]
    return replace(
        state,
        tested=len(tests),
        accuracy=right / len(tests),
        chance=float(stats.binom.ppf(0.95, len(tests), commonest) / len(tests)),
        auc=float(np.mean(aucs)) if aucs else None,
    )
