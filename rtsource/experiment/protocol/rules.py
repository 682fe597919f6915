"""One rule's threshold, and whether its signal is beyond it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtsource import limits
from rtsource.settings.protocol import Rule

VALUES_A_SECOND = 20  # Kept of a signal, whatever the rate of the maps.
_FEWEST_VALUES = 2 * VALUES_A_SECOND
_VALUES_TO_REPLACE_CARRIED = 10 * VALUES_A_SECOND
_MOST_VALUES = limits.WINDOW_SECONDS * VALUES_A_SECOND
_QUARTILES_A_DEVIATION = 1.349
# A staircase starts from a guess, so its first steps are larger. On real EEG, a quicker repayment gains little.
_EARLY_BOOST, _EARLY_SECONDS = 3.0, 20.0
_REPAYING_SECONDS, _MOST_SURPLUS = 30.0, 8.0


class Verdict(NamedTuple):
    """`level` is what a display shows: 0 at the threshold, and toward 1 the further the rule is met."""

    value: float
    threshold: float
    level: float
    is_met: bool


@dataclass
class RuleState:
    """`recent` and `reference` are values, and `met_for` is seconds.

    `stair` is a staircase's present threshold. It has run for `climbed` seconds, and been met for `surplus` too many.
    """

    carried: float | None = None
    smoothed: float | None = None
    recent: list[float] = field(default_factory=list)
    reference: list[float] = field(default_factory=list)
    stair: float | None = None
    climbed: float = 0.0
    surplus: float = 0.0
    met_for: float | None = None

    def follow(self, rule: Rule, value: float, seconds: float) -> None:
        if self.smoothed is not None and rule.smoothing:
            value += math.exp(-seconds / rule.smoothing) * (self.smoothed - value)
        self.smoothed = value

    def remember(self, rule: Rule, count: int, as_recent: bool, as_reference: bool) -> None:
        """The present value, `count` times."""
        assert self.smoothed is not None
        if as_recent:
            self.recent += [self.smoothed] * count
            del self.recent[: -round(rule.window * VALUES_A_SECOND)]
        if as_reference:
            self.reference += [self.smoothed] * count
            del self.reference[:-_MOST_VALUES]

    def judge(self, rule: Rule, hold: float, seconds: float) -> Verdict | None:
        """It `is_met` only after `hold` seconds beyond the threshold. None while there is no threshold."""
        values, sign = np.sort(self.reference if rule.reference else self.recent), 1 if rule.direction == "up" else -1
        if self.smoothed is None or (threshold := self._threshold(rule, values, sign)) is None:
            return None
        margin = sign * (self.smoothed - threshold)
        self.met_for = None if margin <= 0 else 0.0 if self.met_for is None else self.met_for + seconds
        is_met = self.met_for is not None and self.met_for >= hold - 1e-6
        spread = _spread(values) or abs(threshold) / 2 or 1.0
        if rule.threshold == "staircase":
            self.stair = threshold + sign * rule.step * spread * self._climb(is_met - rule.rate, min(seconds, 1.0))
        return Verdict(self.smoothed, threshold, math.tanh(margin / spread / 2), is_met)

    def _climb(self, excess: float, seconds: float) -> float:
        """Steps by the `excess` alone would trail a signal that keeps rising, and so reward it too often."""
        self.climbed += seconds
        self.surplus = min(max(self.surplus + excess * seconds, -_MOST_SURPLUS), _MOST_SURPLUS)
        boost = 1 + _EARLY_BOOST * math.exp(-self.climbed / _EARLY_SECONDS)
        return boost * seconds * (excess + self.surplus / _REPAYING_SECONDS)

    def _threshold(self, rule: Rule, values: np.ndarray, sign: int) -> float | None:
        if not isinstance(rule.threshold, str):
            return rule.threshold
        if rule.threshold == "staircase" and (start := self.carried if self.stair is None else self.stair) is not None:
            return start
        needed = _FEWEST_VALUES if self.carried is None or rule.reference else _VALUES_TO_REPLACE_CARRIED
        if rule.threshold == "carried" or len(values) < needed:
            return self.carried
        if rule.threshold == "z-score":
            return float(values.mean() + sign * rule.z * values.std())
        return _quantile(values, 1 - rule.rate if sign > 0 else rule.rate)


def values_in(seconds: float) -> int:
    return int(seconds * VALUES_A_SECOND + 0.5)


def _spread(values: np.ndarray) -> float:
    """A standard deviation that a burst does not inflate."""
    if len(values) < _FEWEST_VALUES:
        return 0.0
    return (_quantile(values, 0.75) - _quantile(values, 0.25)) / _QUARTILES_A_DEVIATION or float(values.std())


def _quantile(ordered: np.ndarray, share: float) -> float:
    """NumPy's own takes ten times as long, in every frame."""
    return float(np.interp(share * (len(ordered) - 1), np.arange(len(ordered)), ordered))
