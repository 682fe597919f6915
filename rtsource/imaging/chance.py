"""How high a map with no source in it peaks, by Monte Carlo through the filters that are in use.

Surrogate short windows are drawn with the spatial pattern of the filters' own window, so their maps are as smooth and
as uneven as a real one. An extreme-value (Gumbel) law through their maxima gives p, corrected for the whole map.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.beamformer import Beamformer, Solution
from rtsource.imaging.comparison import Comparison, independent_samples, window_share
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods.base import Method
from rtsource.imaging.surrogates import OwnWindows, Probes, Surrogates
from rtsource.imaging.turns import Turn
from rtsource.kernels.dense import cholesky
from rtsource.kernels.loading import loaded
from rtsource.preprocessing.channels import median

SIGNIFICANCE = 0.05
_DRAW_SECONDS = 1.0
_INHERITED_SECONDS = 0.5
_BATCH, _FEWEST_BATCHES, _MOST_BATCHES = 8, 4, 30
_OUTGROWN = 0.6  # A window that held less than this share of today's samples gave smoother maps.
_DRIFT = 0.08  # Of the loading, at which the values' scale has moved by a few percent.
_HIGH_PROBES = 0.75  # The quantile above which the probes lie where noise peaks.
_OUTLIER = 1.5  # Times the median level: a source that has just started leaks everywhere.
_MOST_OVER_BULK = 2.0  # Pink noise over white sensors reaches 1.5 in the theta band.
_FEW_WINDOWS = 0.15
_MOST_BASELINE_SAMPLES = 600  # A longer baseline adds next to no chance of its own.
_MOST_BASELINE_WINDOWS = 32


@dataclass(frozen=True)
class Gumbel:
    """The law of a map's maximum, to the `power` at which its tail is about exponential."""

    location: float
    scale: float
    power: int

    @classmethod
    def through(cls, maxima: Floats, power: int) -> "Gumbel":
        scale = float(np.std(maxima**power, ddof=1)) * np.sqrt(6) / np.pi
        return cls(float(np.mean(maxima**power) - np.euler_gamma * scale), max(float(scale), 1e-300), power)

    def p(self, value: float) -> float:
        return -math.expm1(-math.exp(min(50.0, (self.location - abs(value) ** self.power) / self.scale)))

    @property
    def significant(self) -> float:
        return float((self.location - self.scale * np.log(-np.log1p(-SIGNIFICANCE))) ** (1 / self.power))


class _Batch(NamedTuple):
    """Surrogates' maxima, from when the filters' window held so many `samples`."""

    samples: float
    maxima: Floats
    share: float | None = None
    """The real short window's power over theirs."""


class Chance(ABC):
    def __init__(self, lead: LeadField, method: Method, shares: Floats, inherited: Gumbel | None) -> None:
        """`shares` are those of the short window's components.

        The `inherited` law, of nearly the same map, serves while the first batches are drawn one at a time.
        """
        self._probes = Probes(lead)
        self._method = method
        self._shares = shares
        self._rng = np.random.default_rng(0)
        self._batches: deque[_Batch] = deque(maxlen=_MOST_BATCHES)
        self._started = self._regularization = np.inf
        self._second: int | None = None  # Of the last draw.
        self.last_law = inherited

    def law(self, time: float, beamformer: Beamformer, factor: Floats | None, turn: Turn) -> Gumbel:
        """For the map that was just scanned. `factor` is its whitened short window, unless that holds an artifact."""
        second = int(time / _DRAW_SECONDS + 0.5)  # Halfway between whole seconds, at which other stages renew.
        self._started = min(self._started, time)
        if self._second is None and not (self.last_law and time < self._started + _INHERITED_SECONDS):
            turn.take()
            self._update(beamformer, factor, second)
        elif self._second is not None and abs(beamformer.regularization / self._regularization - 1) > _DRIFT:
            self._update(beamformer, None, None)
        if (self._second is None or second > self._second) and turn.take():
            if self._second is None and len(self._batches) < _FEWEST_BATCHES - 1:
                turn.left_over.append(lambda: self._renew(beamformer.solution, 1, None))
            else:
                turn.left_over.append(lambda: self._update(beamformer, factor, second))
        assert self.last_law
        return self.last_law

    def _update(self, beamformer: Beamformer, factor: Floats | None, second: int | None) -> None:
        """Given a `second`, it draws."""
        solution, count = beamformer.solution, 0
        self._regularization = beamformer.regularization
        if second is not None:
            while self._batches and self._batches[0].samples < _OUTGROWN * solution.samples:
                self._batches.popleft()
            self._second, count = second, max(1, _FEWEST_BATCHES - len(self._batches))
        scale = self._renew(solution, count, factor)
        self.last_law = Gumbel.through(scale * self._maxima(), 2 if self._method.signed else 1)

    @abstractmethod
    def _renew(self, solution: Solution, n_batches: int, factor: Floats | None) -> float:
        """Draw more batches, and return the factor from all batches' maxima to today's map."""

    def _maxima(self) -> Floats:
        return np.concatenate([batch.maxima for batch in self._batches])

    def _windows(self, root: Floats) -> Floats:
        white = self._rng.standard_normal((len(root), _BATCH, len(self._shares))) * np.sqrt(self._shares)
        return (root @ white.reshape(len(root), -1)).reshape(white.shape)


class AgainstBackground(Chance):
    """With no source, the band looks like the wide band. Its level is read off the real maps."""

    def _renew(self, solution: Solution, n_batches: int, factor: Floats | None) -> float:
        leading, root = solution.leading, _root(solution.passed)
        control = leading @ leading.T if self._method.control else None
        surrogates = Surrogates(self._probes, self._method, leading, control)
        # Batches are noted over what the filters expect, so that they still hold when the filters have moved.
        expected = surrogates.expected(solution.passed)
        high = expected >= np.sort(expected)[math.ceil(_HIGH_PROBES * (len(expected) - 1))]
        unit = float(median(expected[high]))

        for index in range(n_batches):
            values = surrogates.at_probes(windows := self._windows(root))
            share = None
            if factor is not None and not index:
                passed = leading @ factor
                real, drawn = median(surrogates.at_probes(passed[:, None])[0, high]), median(values[:, high])
                # A very strong source leaks into every probe, but only into a few of the window's components.
                bulk = self._bulk(passed) / self._bulk(windows[:, 0])
                share = min(float(real / drawn.mean()), _MOST_OVER_BULK * bulk)
            self._batches.append(_Batch(solution.samples, surrogates.maxima(windows, values) / unit, share))
        shares = np.array([batch.share for batch in self._batches if batch.share is not None])
        if not len(shares):
            return unit
        # A mean of few windows is uncertain, and too low a level costs more false alarms than too high a one saves.
        return unit * float(np.minimum(shares, _OUTLIER * median(shares)).mean()) * (1 + _FEW_WINDOWS / len(shares))

    def _bulk(self, window: Floats) -> float:
        return float(np.linalg.svdvals(window)[min(len(window), len(self._shares)) // 2] ** 2)


class AgainstBaseline(Chance):
    """With no change, short window and baseline are two samples of one noise, as bursty as the baseline was."""

    def __init__(self, method: Method, shares: Floats, inherited: Gumbel | None, comparison: Comparison) -> None:
        super().__init__(comparison.lead, method, shares, inherited)
        self._comparison = comparison
        self._excess: float | None = None

    def _renew(self, solution: Solution, n_batches: int, factor: Floats | None) -> float:
        root = _root(solution.passed)
        for _ in range(n_batches):
            surrogates = Surrogates(self._probes, self._method, solution.leading, self._baseline(root))
            windows = self._windows(root)
            self._batches.append(_Batch(solution.samples, surrogates.maxima(windows, surrogates.at_probes(windows))))
        if self._excess is None and len(self._batches) >= _FEWEST_BATCHES:
            self._excess = self._baselines_excess(solution.leading)
        return self._excess or 1.0

    def _baseline(self, root: Floats) -> Floats:
        """A surrogate's covariance, by Bartlett's decomposition, which needs no samples."""
        length = round(np.clip(independent_samples(self._comparison.study), 4, _MOST_BASELINE_SAMPLES))
        white = np.tril(self._rng.standard_normal((len(root), width := min(len(root), length))), -1)
        np.fill_diagonal(white, np.sqrt(self._rng.chisquare(length - np.arange(width))))
        coloured = root @ white
        return coloured @ coloured.T / length

    def _baselines_excess(self, leading: Floats) -> float:
        """How much higher the baseline's own windows peak than the surrogates."""
        comparison, study = self._comparison, self._comparison.study
        own = OwnWindows(window_share(study), None if comparison.steady is None else leading @ comparison.steady)
        maps = Surrogates(self._probes, self._method, leading, leading @ comparison.control @ leading.T, own)
        thinned = slice(None, None, -(-len(study.windows) // _MOST_BASELINE_WINDOWS))
        windows = study.outputs(leading @ comparison.lead.whitener, thinned)
        parts = np.array_split(windows, -(-windows.shape[1] // _BATCH), axis=1)
        real = np.concatenate([maps.maxima(part, maps.at_probes(part)) for part in parts])
        return max(1.0, float(np.quantile(real, 0.75) / np.quantile(self._maxima(), 0.75)))


def _root(covariance: Floats) -> Floats:
    """A factor of it, even if it is singular, or rounding has made it less."""
    try:
        return cholesky(loaded(covariance, 1e-9))
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(np.abs(variances))
