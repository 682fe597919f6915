"""A logistic regression on beamformer power all over the brain. It is fitted anew after each trial."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np
from scipy.special import softmax

from rtsource.arrays import Floats, Indices
from rtsource.feedback.decoding.modes import Modes

# These were tuned on real fists. With less loading, a clean source between the coarse points cancels itself.
_LOADING = 0.1
_PENALTY = 0.1
_TANGENT_MODES, _TANGENT_LOADING = 24, 0.002
_POWER_WEIGHT, _TANGENT_WEIGHT, _HANDS_WEIGHT = 0.6, 0.28, 0.12
_COMMON_SHARE = 0.9  # Of the whole brain's level that is taken off each point's: it drifts more than it tells.
_TINY = 1e-30


def import_solver() -> None:
    """It takes a second, which the first fit must not."""
    import_module("sklearn.linear_model")


class Features:
    """Three groups, from (trials, bands, modes, modes) covariances.

    They are each point's log power through a unit-gain vector filter, the same of the two hand areas, and the strongest
    modes' covariance in the tangent space at the mean (Barachant et al. 2012).
    """

    def __init__(self, modes: Modes, covariances: Floats) -> None:
        traces = np.trace(covariances, axis1=2, axis2=3).astype(float) + _TINY
        mean, fields = np.einsum("tbij,tb->bij", covariances, 1 / traces / len(traces)), modes.fields.astype(float)
        passed = fields @ np.linalg.inv(mean + _LOADING / modes.count * np.eye(modes.count))[:, None]
        gains = passed @ fields.mT
        gains += 1e-9 * np.trace(gains, axis1=2, axis2=3)[..., None, None] * np.eye(fields.shape[1])
        self._filters = np.linalg.solve(gains, passed).astype(np.float32)
        self._hands = modes.hands
        strongest = mean[:, :_TANGENT_MODES, :_TANGENT_MODES] * np.median(traces, axis=0)[:, None, None]
        count = strongest.shape[1]
        self._loading = _TANGENT_LOADING * np.trace(strongest, axis1=1, axis2=2)[:, None, None] / count * np.eye(count)
        variances, axes = np.linalg.eigh(strongest + self._loading + _TINY * np.eye(count))
        self._to_mean = axes / np.sqrt(variances)[:, None]

    def __call__(self, covariances: Floats) -> list[Floats]:
        """Each group is (trials, bands, features)."""
        filters = self._filters.reshape(len(self._filters), -1, self._filters.shape[-1])
        powers = np.array([np.einsum("bfm,bfm->bf", filters @ trial, filters) for trial in covariances], float)
        levels = np.log(powers.reshape(len(powers), *self._filters.shape[:3]).sum(axis=3).clip(_TINY))
        levels -= _COMMON_SHARE * levels.mean(axis=2, keepdims=True)
        hands = levels @ self._hands.T
        hands = hands @ [[1.0, 0.5], [-1.0, 0.5]] if len(self._hands) else hands
        strongest = covariances[:, :, :_TANGENT_MODES, :_TANGENT_MODES] + self._loading
        ratios, axes = np.linalg.eigh(self._to_mean.mT @ strongest @ self._to_mean)
        tangents = (axes * np.log(ratios.clip(_TINY))[:, :, None]) @ axes.mT
        return [levels, tangents.reshape(*tangents.shape[:2], -1), hands]


class Model:
    """Every one of the `labels` must have a trial. They count as equally likely beforehand."""

    def __init__(self, modes: Modes, labels: Sequence[str], trials: Sequence[tuple[str, Floats]]) -> None:
        from sklearn.linear_model import LogisticRegression

        self.labels = labels
        covariances = np.array([covariance for _, covariance in trials])
        self._features = Features(modes, covariances)
        groups = self._features(covariances)
        self._means = [group.mean(axis=0) for group in groups]
        truth = np.array([labels.index(label) for label, _ in trials])
        self._scales = [
            np.sqrt(
                _relevance(group, truth) * weight / group.shape[1] / (group.var(axis=0).sum(1, keepdims=True) + 1e-9)
            )
            for weight, group in zip((_POWER_WEIGHT, _TANGENT_WEIGHT, _HANDS_WEIGHT), groups, strict=True)
        ]
        # The penalty keeps the weights among the trials' own directions, which are far fewer than the features.
        rows = self._standardised(groups)
        variances, axes = np.linalg.eigh(rows @ rows.T)
        directions = rows.T @ axes / np.sqrt(variances.clip(1e-6))
        fit = LogisticRegression(C=1 / _PENALTY, class_weight="balanced", max_iter=1000)
        fit.fit(rows @ directions, truth)
        weights = np.column_stack([fit.coef_ @ directions.T, fit.intercept_])
        self._weights = np.vstack([-weights, weights]) / 2 if len(labels) == 2 else weights
        self._patterns = _slopes(self._scores(rows), 10 / np.log(10) * groups[0])

    def probabilities(self, covariance: Floats) -> dict[str, float]:
        """For (bands, modes, modes)."""
        (scores,) = self._scores(self._standardised(self._features(covariance[None])))
        return dict(zip(self.labels, softmax(scores).tolist(), strict=True))

    def pattern(self, label: str) -> Floats:
        """(bands, points): decibels by which each point's level rises with one deviation of that label's score.

        The weights themselves would also show where noise is cancelled (Haufe et al. 2014).
        """
        return self._patterns[self.labels.index(label)]

    def _standardised(self, groups: list[Floats]) -> Floats:
        parts = zip(groups, self._means, self._scales, strict=True)
        return np.hstack([((group - mean) * scale).reshape(len(group), -1) for group, mean, scale in parts])

    def _scores(self, rows: Floats) -> Floats:
        return rows @ self._weights[:, :-1].T + self._weights[:, -1]


def _relevance(features: Floats, truth: Indices) -> Floats:
    """About 1 for a feature that the labels explain only by chance. A higher one's weight is penalised less."""
    centred, counts = features - features.mean(axis=0), np.bincount(truth)
    explained = sum(centred[truth == label].sum(axis=0) ** 2 / count for label, count in enumerate(counts))
    over_chance = explained / (len(counts) - 1) / (centred.var(axis=0) + 1e-12)
    return (3 + over_chance**2) / 4


def _slopes(scores: Floats, levels: Floats) -> Floats:
    standardised = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-12)
    return np.einsum("tl,tbp->lbp", standardised, levels) / len(scores)
