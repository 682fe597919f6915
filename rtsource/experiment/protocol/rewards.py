"""A reward's rules as a whole, and the schedule by which its successes score."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from rtsource.experiment.protocol.rules import RuleState, Verdict
from rtsource.settings.protocol import Reward, Rule


class Outcome(NamedTuple):
    """The first rule's value and threshold, with the level and the verdict of all."""

    value: float
    threshold: float
    level: float
    is_met: bool
    is_inhibited: bool


def keyed_rules(name: str, reward: Reward) -> dict[str, Rule]:
    """The keys find a rule's threshold in another run. The inhibiting rules come last."""
    keyed: dict[str, Rule] = {}
    for role, rules in (("rule", reward.rules), ("inhibit", reward.inhibit)):
        for index, rule in enumerate(rules):
            twins = sum((other.signal, other.direction) == (rule.signal, rule.direction) for other in rules[:index])
            keyed[json.dumps([name, role, rule.signal, rule.direction, twins], ensure_ascii=False)] = rule
    return keyed


@dataclass
class RewardState:
    """Its windows hold its own blocks' values, once it has had one. Until then they take whatever comes."""

    rules: list[RuleState]
    has_had_a_block: bool = False
    thresholds: list[float | None] = field(default_factory=list)

    @classmethod
    def starting(cls, name: str, reward: Reward, carried: dict[str, float]) -> Self:
        return cls([RuleState(carried.get(key)) for key in keyed_rules(name, reward)])

    def begin_block(self, reward: Reward, block: str, is_own: bool) -> None:
        for rule, state in self._pairs(reward):
            state.met_for = None
            if rule.reference == block:
                state.reference = []
            if is_own and not self.has_had_a_block and state.carried is not None:
                state.recent = []
        self.has_had_a_block |= is_own

    def interrupt(self) -> None:
        for state in self.rules:
            state.met_for = None

    def follow(
        self, reward: Reward, signals: dict[str, float], seconds: float, count: int, block: str, is_own: bool
    ) -> None:
        """These `signals` have held for `seconds`, and stand for `count` kept values."""
        for rule, state in self._pairs(reward):
            if rule.signal in signals:
                state.follow(rule, signals[rule.signal], seconds)
                state.remember(rule, count, is_own or not self.has_had_a_block, rule.reference == block)

    def judge(self, reward: Reward, seconds: float) -> Outcome | None:
        """None while a rule has no threshold."""
        count = len(reward.rules)
        found = [
            state.judge(rule, reward.hold if index < count else 0.0, seconds)
            for index, (rule, state) in enumerate(self._pairs(reward))
        ]
        self.thresholds = [verdict and verdict.threshold for verdict in found]
        verdicts: list[Verdict] = [verdict for verdict in found if verdict]
        if len(verdicts) < len(found):
            return None
        if is_inhibited := any(verdict.is_met for verdict in verdicts[count:]):
            self.interrupt()
        pick = min if reward.combine == "all" else max
        level, is_met = (pick(getattr(verdict, key) for verdict in verdicts[:count]) for key in ("level", "is_met"))
        return Outcome(verdicts[0].value, verdicts[0].threshold, level, is_met and not is_inhibited, is_inhibited)

    def _pairs(self, reward: Reward) -> list[tuple[Rule, RuleState]]:
        return list(zip((*reward.rules, *reward.inhibit), self.rules, strict=True))


@dataclass
class Schedule:
    """A *success* is a moment at which the reward's condition holds, `period` seconds or more after the last."""

    since_success: float | None = None
    progress: float = 0.0
    goal: float | None = None
    draws: int = 0

    def scores(self, reward: Reward, is_met: bool, seconds: float, seed: list[int]) -> bool:
        by_count = reward.schedule.endswith("ratio")
        self.since_success = None if self.since_success is None else self.since_success + seconds
        self.progress += 0 if by_count else seconds
        if not is_met or (self.since_success is not None and self.since_success < reward.period - 1e-6):
            return False
        self.since_success, self.progress = 0.0, self.progress + by_count
        if self.goal is None:
            rng, self.draws = np.random.default_rng([*seed, self.draws]), self.draws + 1
            drawn = rng.geometric(1 / reward.every) if by_count else rng.exponential(reward.every)
            self.goal = float(drawn) if reward.schedule.startswith("variable") else reward.every
        if self.progress < self.goal - 1e-6:
            return False
        self.progress, self.goal = 0.0, None
        return True
