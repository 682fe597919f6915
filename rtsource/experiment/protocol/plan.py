"""A protocol with all that it takes from earlier runs, and the order of its blocks for one participant."""

import hashlib
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rtsource.columns import needs_baseline, signal_names
from rtsource.errors import RtsourceError, some
from rtsource.experiment.baseline import require_long_enough
from rtsource.experiment.protocol.rewards import Outcome
from rtsource.settings import Settings
from rtsource.settings.protocol import Block, Protocol


class Draw(IntEnum):
    """What a random number is for. Each has its own generator, so one cannot change or reveal another."""

    ORDER = 0
    JITTER = 1
    ALLOCATION = 2
    SCHEDULE = 3
    SHAM_START = 4


class Planned(NamedTuple):
    block: Block
    seconds: float | None
    is_sham: bool


@dataclass(frozen=True)
class Plan:
    """`carried` are an earlier run's last thresholds, and `yoked` is what it showed for each reward, evenly in time."""

    protocol: Protocol
    carried: dict[str, float] = field(default_factory=dict)
    yoked: dict[str, list[Outcome]] = field(default_factory=dict)

    def seed(self, participant: str | None, purpose: Draw) -> list[int]:
        return [self.protocol.seed, int.from_bytes(hashlib.sha256((participant or "").encode()).digest()[:8]), purpose]

    def sequence(self, participant: str | None) -> list[Planned]:
        """Empty if markers give the order."""
        if self.protocol.order == "markers":
            return []
        order = np.random.default_rng(self.seed(participant, Draw.ORDER))
        blocks: list[Block] = []
        for group in self.protocol.groups:
            once = [block for block in group.blocks for _ in range(block.repeat)]
            for _ in range(group.repeat):
                for index in order.permutation(len(once)) if group.shuffle else range(len(once)):
                    blocks += [*group.lead, once[index]]
        jitters = np.random.default_rng(self.seed(participant, Draw.JITTER)).random(len(blocks)).tolist()
        chosen = [index for index, block in enumerate(blocks) if self._may_be_sham(block)]
        shams = {index for index, is_sham in zip(chosen, self._shams(participant, len(chosen)), strict=True) if is_sham}
        return [
            Planned(block, block.seconds and block.seconds + jitter * block.jitter, index in shams)
            for index, (block, jitter) in enumerate(zip(blocks, jitters, strict=True))
        ]

    def for_marker(self, block: Block, index: int, participant: str | None) -> Planned:
        """Their number is not known ahead, so each block has a draw of its own."""
        jitter = np.random.default_rng([*self.seed(participant, Draw.JITTER), index]).random()
        is_sham = self._may_be_sham(block) and self._shams(participant, 1, index)[0]
        return Planned(block, block.seconds and block.seconds + jitter * block.jitter, is_sham)

    def require_fits(self, settings: Settings, has_baseline: bool) -> None:
        """Whether it can run with these settings, and from this state."""
        protocol, known = self.protocol, signal_names(settings)
        baselines = {block.name for block in protocol.kinds if block.baseline}
        for block in protocol.kinds:
            if block.baseline and block.seconds:
                require_long_enough(block.seconds, settings.short_window)
        for rule in (rule for reward in protocol.rewards.values() for rule in (*reward.rules, *reward.inhibit)):
            if rule.signal not in known:
                alike = sorted(known, key=lambda name: not name.startswith(rule.signal.partition(".")[0]))
                remedy = f"choose one such as {some(alike)}" if known else "watch a region, or set decode"
                raise RtsourceError(f"The protocol's signal {rule.signal!r} does not exist; {remedy}.")
            needed = {rule.reference, protocol.sham and protocol.sham.block} & baselines
            if needs_baseline(known[rule.signal]) and not has_baseline and needed:
                raise RtsourceError(
                    f"The signal {rule.signal!r} has no value until the baseline is recorded, so the block "
                    f"{needed.pop()!r} cannot supply its values; name a later block, or use the region's power."
                )

    def _may_be_sham(self, block: Block) -> bool:
        sham = self.protocol.sham
        return sham is not None and block.reward is not None and block.name != sham.block

    def _shams(self, participant: str | None, count: int, first: int = 0) -> list[bool]:
        """By block, their number is the share's to within one."""
        if (sham := self.protocol.sham) is None:
            return []
        seed = self.seed(participant, Draw.ALLOCATION)
        if sham.by == "participant":
            return [np.random.default_rng(seed).random() < sham.share] * count
        rng = np.random.default_rng([*seed, first])
        return (rng.permutation(count) + rng.random() < sham.share * count).tolist()
