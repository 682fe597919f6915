"""What the participant is shown within a block: the true outcome, or a sham's."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from rtsource import limits
from rtsource.experiment.protocol.plan import Plan, Planned
from rtsource.experiment.protocol.rewards import Outcome, RewardState
from rtsource.experiment.protocol.rules import VALUES_A_SECOND, values_in

_MOST_ROWS = limits.WINDOW_SECONDS * VALUES_A_SECOND


@dataclass
class Judges:
    """The `true` ones always follow the participant. In a sham from a block, copies of them follow its `rows`.

    `trusted` counts the seconds of clean frames, and `sham_places` the seconds of each reward's sham that are used up.
    """

    true: dict[str, RewardState]
    sham: dict[str, RewardState] = field(default_factory=dict)
    rows: list[dict[str, float]] = field(default_factory=list)
    sham_places: dict[str, float] = field(default_factory=dict)
    trusted: float = 0.0

    @classmethod
    def starting(cls, plan: Plan) -> Self:
        rewards = plan.protocol.rewards
        return cls({name: RewardState.starting(name, reward, plan.carried) for name, reward in rewards.items()})

    def begin_block(self, plan: Plan, planned: Planned, sham_seed: list[int]) -> None:
        block, sham = planned.block, plan.protocol.sham
        if sham and sham.block == block.name:
            self.rows = []
        if planned.is_sham and block.reward and not plan.yoked:
            self.sham.setdefault(block.reward, deepcopy(self.true[block.reward]))
            # From another place each time, or the participant would know the pattern.
            self.sham_places[block.reward] = (
                np.random.default_rng(sham_seed).random() * len(self.rows) / VALUES_A_SECOND
            )
        for name, state in (*self.true.items(), *self.sham.items()):
            state.begin_block(plan.protocol.rewards[name], block.name, name == block.reward)

    def interrupt(self) -> None:
        for state in (*self.true.values(), *self.sham.values()):
            state.interrupt()

    def judge(
        self, plan: Plan, planned: Planned, signals: dict[str, float], seconds: float
    ) -> tuple[Outcome | None, Outcome | None]:
        """The true outcome and the one to show, for a clean frame."""
        block, protocol = planned.block, plan.protocol
        count = values_in(self.trusted + seconds) - values_in(self.trusted)
        self.trusted += seconds
        for name, state in self.true.items():
            state.follow(protocol.rewards[name], signals, seconds, count, block.name, name == block.reward)
        if protocol.sham and protocol.sham.block == block.name:
            self.rows += [signals] * min(count, _MOST_ROWS - len(self.rows))
        if block.reward is None:
            return None, None
        reward = protocol.rewards[block.reward]
        if any(rule.signal not in signals for rule in (*reward.rules, *reward.inhibit)):
            self.interrupt()
            return None, None
        true = self.true[block.reward].judge(reward, seconds)
        if not planned.is_sham:
            return true, true
        place = self.sham_places.get(block.reward, 0.0)
        self.sham_places[block.reward] = place + seconds
        if yoked := plan.yoked.get(block.reward):
            return true, yoked[values_in(place) % len(yoked)]
        if not self.rows:
            return true, None
        row, state = self.rows[values_in(place) % len(self.rows)], self.sham[block.reward]
        state.follow(reward, row, seconds, count, block.name, is_own=True)
        return true, state.judge(reward, seconds)
