"""A protocol as the user writes it. `docs/protocols.md` describes the file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtsource import limits
from rtsource.errors import some
from rtsource.settings.textfiles import read_toml, validated
from rtsource.settings.values import AnyCase, Label, Name, Strict

VERSION = 1

_Text = Annotated[str, Field(max_length=1000)]
_BlockName = Annotated[Label, Field(min_length=1, max_length=100)]
_Repeats = Annotated[int, Field(ge=1, le=limits.BLOCKS)]
_Short = Annotated[float, Field(ge=0, le=60)]
_KINDS = ("percentile", "staircase", "z-score", "carried")
Display = Literal["bar", "circle", "cursor", "none"]


class Rule(Strict):
    """It is *met* while its signal is beyond its threshold, in its direction."""

    signal: _Text
    direction: Annotated[Literal["up", "down"], AnyCase] = "up"
    threshold: Annotated[float | Literal["percentile", "staircase", "z-score", "carried"], AnyCase] = "percentile"
    rate: Annotated[float, Field(gt=0, lt=1)] = Field(default=0.5, description="The share of time to be met")
    z: Annotated[float, Field(ge=-10, le=10)] = 0.5
    step: Annotated[float, Field(gt=0, le=5)] = Field(default=0.3, description="A staircase's spreads a second")
    window: Annotated[float, Field(ge=5, le=limits.WINDOW_SECONDS)] = 30.0
    reference: _BlockName | None = Field(default=None, description="The block whose values set the threshold")
    smoothing: _Short = 0.0

    @field_validator("threshold", mode="before")
    @classmethod
    def _a_number_or_a_kind(cls, given: Any) -> Any:
        """One complaint, in place of one for each type that it may have."""
        if isinstance(given, bool) or not (isinstance(given, int | float) or str(given).strip().lower() in _KINDS):
            raise ValueError(f"give a number without quotes, or one of {', '.join(_KINDS)}")
        return given

    @model_validator(mode="after")
    def _no_idle_key(self) -> Self:
        adaptive = {"rate": ("percentile", "staircase"), "z": ("z-score",), "step": ("staircase",)}
        adaptive |= dict.fromkeys(("reference", "window"), _KINDS[:3])
        for key, kinds in adaptive.items():
            if self.threshold not in kinds and getattr(self, key) != Rule.model_fields[key].default:
                raise ValueError(f"{key} counts only if the threshold is {' or '.join(kinds)}; remove it")
        return self


class Reward(Strict):
    rules: Annotated[tuple[Rule, ...], Field(min_length=1, max_length=8)]
    combine: Annotated[Literal["all", "any"], AnyCase] = "all"
    inhibit: Annotated[tuple[Rule, ...], Field(max_length=8)] = ()
    hold: _Short = Field(default=0.0, description="Seconds for which a rule must stay met")
    period: _Short = Field(default=1.0, description="Seconds from one success to the next, at least")
    schedule: Annotated[Literal["fixed-ratio", "variable-ratio", "fixed-interval", "variable-interval"], AnyCase] = (
        "fixed-ratio"
    )
    every: Annotated[float, Field(gt=0, le=3600)] = Field(default=1.0, description="Successes or seconds a reward")

    @model_validator(mode="after")
    def _ratio_counts(self) -> Self:
        if self.schedule.endswith("ratio") and (self.every < 1 or (self.schedule == "fixed-ratio" and self.every % 1)):
            raise ValueError("a ratio counts successes; give every as a whole number from 1 up")
        return self


class Block(Strict):
    name: _BlockName
    seconds: Annotated[float, Field(ge=0.05, le=86_400)] | None = None
    jitter: _Short = Field(default=0.0, description="Up to so many seconds are added at random")
    until: _BlockName | None = Field(default=None, description="The marker that ends it")
    instruction: _Text = ""
    reward: Name | None = None
    display: Annotated[Display | None, AnyCase] = None
    baseline: bool = False
    repeat: _Repeats = 1


class Group(Strict):
    blocks: Annotated[tuple[Block, ...], Field(min_length=1)]
    repeat: _Repeats = 1
    shuffle: bool = False
    before_each: Block | None = Field(default=None, description="Comes before every block, as a rest does")

    @property
    def lead(self) -> list[Block]:
        return [self.before_each] * self.before_each.repeat if self.before_each else []

    @property
    def count(self) -> int:
        return self.repeat * sum(block.repeat for block in self.blocks) * (1 + len(self.lead))


class Sham(Strict):
    run: _Text | None = Field(default=None, description="An earlier run's recording, whose feedback is shown again")
    block: _BlockName | None = Field(default=None, description="An earlier block, whose signals are")
    share: Annotated[float, Field(ge=0, le=1)] = 0.5
    by: Annotated[Literal["participant", "block"], AnyCase] = "participant"

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.run is None) == (self.block is None):
            raise ValueError("give sham either run or block")
        return self


class Protocol(Strict):
    version: Literal[1] = 1
    name: _Text = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    autostart: bool = False
    order: Annotated[Literal["listed", "markers"], AnyCase] = "listed"
    display: Annotated[Display, AnyCase] = "bar"
    sound: bool = False
    thresholds_from: _Text | None = None
    sham: Sham | None = None
    rewards: Annotated[dict[Name, Reward], Field(max_length=16)] = {}
    blocks: Annotated[tuple[Block | Group, ...], Field(min_length=1)]

    @field_validator("version", mode="before")
    @classmethod
    def _known(cls, given: Any) -> Any:
        if isinstance(given, int) and given > VERSION:
            raise ValueError("that is a later rtsource's format, so upgrade to read it")
        return given

    @field_validator("blocks", mode="before")
    @classmethod
    def _blocks_or_groups(cls, given: Any) -> Any:
        """A complaint then names the block, and is not about the other kind."""
        if not isinstance(given, list | tuple):
            return given
        return [cls._entry(own, number) if isinstance(own, dict) else own for number, own in enumerate(given, start=1)]

    @classmethod
    def _entry(cls, given: dict[str, Any], number: int) -> Block | Group:
        kind: type[Block | Group] = Group if "blocks" in given else Block
        if strayed := [key for key in given if key in cls.model_fields and key not in kind.model_fields]:
            raise ValueError(f"in entry {number}: {strayed[0]!r} is not a block's; move it above the first [table]")
        return validated(kind, given, f"in entry {number}")

    @property
    def groups(self) -> list[Group]:
        return [entry if isinstance(entry, Group) else Group(blocks=(entry,)) for entry in self.blocks]

    @property
    def kinds(self) -> list[Block]:
        """Each block as it is written, once."""
        return [block for group in self.groups for block in (*group.lead[:1], *group.blocks)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if trouble := next(self._troubles(), None):
            raise ValueError(trouble)
        return self

    def _troubles(self) -> Iterator[str]:
        if sum(group.count for group in self.groups) > limits.BLOCKS:
            yield f"it has over {limits.BLOCKS:,} blocks; repeat less"
        names = [block.name for block in self.kinds]
        if self.order == "markers" and len(set(names)) < len(names):
            yield "two blocks have one name, so a marker could mean either; rename one"
        for block in self.kinds:
            if self.order == "listed" and block.seconds is None and block.until is None:
                yield f"the block {block.name!r} never ends; give it seconds or until"
            if block.baseline and block.seconds is None:
                yield f"the block {block.name!r} records a baseline; give it seconds"
            if block.reward is not None and block.reward not in self.rewards:
                yield f"the block {block.name!r} has an unknown reward; choose from {some(self.rewards) or 'none'}"
        for name, reward in self.rewards.items():
            rules = (*reward.rules, *reward.inhibit)
            if not self.thresholds_from and any(rule.threshold == "carried" for rule in rules):
                yield f"the reward {name!r} has a carried threshold; name an earlier run as thresholds_from"
            for needed in filter(None, [rule.reference for rule in rules]):
                if not self._comes_first(needed, {name}):
                    yield f"the reward {name!r} needs the block {needed!r}; put a block of that name before its own"
        if self.sham and self.sham.block and not self._comes_first(self.sham.block, set(self.rewards), may_be_it=True):
            yield f"sham needs the block {self.sham.block!r}; put a block of that name before the rewarded ones"
        if self.sham and not any(block.reward and block.name != self.sham.block for block in self.kinds):
            yield "sham has no block to replace; give a block a reward"

    def _comes_first(self, needed: str, rewards: set[str], may_be_it: bool = False) -> bool:
        """Whether that block is sure to be over before any with one of these rewards."""
        if self.order == "markers":
            return any(block.name == needed for block in self.kinds)
        for group in self.groups:
            stages = [group.blocks] if group.shuffle else [(block,) for block in group.blocks]
            for together in (group.lead, *stages):
                if any(block.reward in rewards and not (may_be_it and block.name == needed) for block in together):
                    return False
                if any(block.name == needed for block in together):
                    return True
        return False


def read_protocol(path: Path) -> Protocol:
    return validated(Protocol, read_toml(path, "protocol"), f"Bad protocol {path}")
