"""How high a map with no source in it peaks, by Monte Carlo through the filters that are in use.

Surrogate short windows are drawn with the spatial pattern of the filters' own window, so their maps are as smooth and
as uneven as a real one. An extreme-value (Gumbel) law through their maxima gives p, corrected for the whole map.
"""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.beamformer import Beamformer, Solution
from rtsource.imaging.comparison import Comparison
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods.base import Method
from rtsource.imaging.surrogates import Probes, Surrogates

SIGNIFICANCE = 0.05
_DRAW_SECONDS = 1.0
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
        return cls(float(np.mean(maxima**power)) - np.euler_gamma * scale, max(scale, 1e-300), power)

    def p(self, value: float) -> float:
        return float(-np.expm1(-np.exp(min(50.0, (self.location - abs(value) ** self.power) / self.scale))))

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
    def __init__(self, lead: LeadField, method: Method, shares: Floats) -> None:
        """`shares` are those of the short window's components."""
        self._probes = Probes(lead)
        self._method = method
        self._shares = shares
        self._rng = np.random.default_rng(0)
        self._batches: deque[_Batch] = deque(maxlen=_MOST_BATCHES)
        self._turn, self._regularization = -1, np.inf
        self._law: Gumbel

    def law(self, time: float, beamformer: Beamformer, factor: Floats | None) -> Gumbel:
        """For the map that was just scanned. `factor` is its whitened short window, unless that holds an artifact."""
        turn = int(time / _DRAW_SECONDS + 0.5)  # Halfway between whole seconds, at which other stages renew.
        draws = turn > self._turn
        if draws or abs(beamformer.regularization / self._regularization - 1) > _DRIFT:
            solution, count = beamformer.solution, 0
            self._regularization = beamformer.regularization
            if draws:
                while self._batches and self._batches[0].samples < _OUTGROWN * solution.count:
                    self._batches.popleft()
                self._turn, count = turn, max(1, _FEWEST_BATCHES - len(self._batches))
            scale = self._renew(solution, count, factor)
            self._law = Gumbel.through(scale * self._maxima(), 2 if self._method.signed else 1)
        return self._law

    @abstractmethod
    def _renew(self, solution: Solution, n_batches: int, factor: Floats | None) -> float:
        """Draw more batches, and return the factor from all batches' maxima to today's map."""

    def _maxima(self) -> Floats:
        return np.concatenate([batch.maxima for batch in self._batches])

    def _windows(self, root: Floats) -> Floats:
        white = self._rng.standard_normal((len(root), _BATCH, len(self._shares))) * np.sqrt(self._shares)
        return np.tensordot(root, white, 1).transpose(1, 0, 2)


class AgainstBackground(Chance):
    """With no source, the band looks like the wide band. Its level is read off the real maps."""

    def _renew(self, solution: Solution, n_batches: int, factor: Floats | None) -> float:
        leading = solution.inverse[: self._probes.lead.n_dims]
        control = leading @ leading.T if self._method.control else None
        surrogates = Surrogates(self._probes, self._method, solution.inverse, control)
        # Batches are noted over what the filters expect, so that they still hold when the filters have moved.
        expected = surrogates.expected(solution.covariance)
        high = expected >= np.quantile(expected, _HIGH_PROBES)
        unit = float(np.median(expected[high]))

        for index in range(n_batches):
            values = surrogates.at_probes(windows := self._windows(solution.root))
            share = None
            if factor is not None and not index:
                real, drawn = np.median(surrogates.at_probes(factor[None])[0, high]), np.median(values[:, high], axis=1)
                # A very strong source leaks into every probe, but only into a few of the window's components.
                bulk = self._bulk(leading @ factor) / self._bulk(leading @ windows[0])
                share = min(float(real / drawn.mean()), _MOST_OVER_BULK * bulk)
            self._batches.append(_Batch(solution.count, surrogates.maxima(windows, values) / unit, share))
        if not (shares := [batch.share for batch in self._batches if batch.share is not None]):
            return unit
        # A mean of few windows is uncertain, and too low a level costs more false alarms than too high a one saves.
        return unit * float(np.minimum(shares, _OUTLIER * np.median(shares)).mean()) * (1 + _FEW_WINDOWS / len(shares))

    def _bulk(self, window: Floats) -> float:
        return float(np.linalg.svdvals(window)[min(len(window), len(self._shares)) // 2] ** 2)


class AgainstBaseline(Chance):
    """With no change, short window and baseline are two samples of one noise, as bursty as the baseline was."""

    def __init__(self, lead: LeadField, method: Method, shares: Floats, comparison: Comparison) -> None:
        super().__init__(lead, method, shares)
        self._comparison = comparison
        self._excess: float | None = None

    def _renew(self, solution: Solution, n_batches: int, factor: Floats | None) -> float:
        leading = solution.inverse[: self._probes.lead.n_dims]
        length = round(np.clip(self._comparison.independent_samples, 4, _MOST_BASELINE_SAMPLES))
        for _ in range(n_batches):
            baseline = leading @ solution.root @ self._rng.standard_normal((len(solution.root), length))
            surrogates = Surrogates(self._probes, self._method, solution.inverse, baseline @ baseline.T / length)
            windows = self._windows(solution.root)
            self._batches.append(_Batch(solution.count, surrogates.maxima(windows, surrogates.at_probes(windows))))
        if self._excess is None:
            self._excess = self._baselines_excess(solution.inverse)
        return self._excess

    def _baselines_excess(self, inverse: Floats) -> float:
        """How much higher the baseline's own windows peak than the surrogates."""
        comparison, leading = self._comparison, inverse[: self._probes.lead.n_dims]
        own = Surrogates(self._probes, self._method, inverse, leading @ comparison.control @ leading.T, comparison)
        windows = comparison.windows.transpose(1, 0, 2)
        windows = windows[:: -(-len(windows) // _MOST_BASELINE_WINDOWS)]
        parts = np.array_split(windows, -(-len(windows) // _BATCH))
        real = np.concatenate([own.maxima(part, own.at_probes(part)) for part in parts])
        return max(1.0, float(np.quantile(real, 0.75) / np.quantile(self._maxima(), 0.75)))
