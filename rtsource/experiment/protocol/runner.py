"""Takes a participant through a protocol's blocks."""

import typing
from dataclasses import dataclass, field, replace
from typing import Literal

from rtsource.columns import signals
from rtsource.errors import RtsourceError
from rtsource.experiment.protocol.feedback import Judges
from rtsource.experiment.protocol.plan import Draw, Plan, Planned
from rtsource.experiment.protocol.rewards import Outcome, Schedule, keyed_rules
from rtsource.frames import Action, EventKind, Frame, ProtocolEvent, ProtocolState, Stage
from rtsource.settings.values import marker_label

_ALLOWED: dict[Action, tuple[Stage, ...]] = {
    "start": ("ready", "paused", "finished"),
    "pause": ("running",),
    "skip": ("running",),
    "stop": ("running", "paused"),
}


@dataclass(frozen=True)
class Judgement:
    """One frame of a rewarded block, for the recording alone: it tells the sham from the true."""

    timestamp: float
    seconds: float
    index: int
    reward: str
    is_sham: bool
    true: Outcome | None
    shown: Outcome | None
    thresholds: dict[str, float]
    kind: Literal["judgement"] = "judgement"


class Host(typing.Protocol):
    """What blocks do to the rest of the experiment."""

    @property
    def is_recording_baseline(self) -> bool: ...
    def record_baseline(self, seconds: float | None) -> None: ...
    def begin_block(self, name: str, time: float) -> None: ...
    def end_block(self, name: str, time: float) -> None: ...


@dataclass
class Progress:
    """All that changes as a protocol runs. `begun` counts blocks, and the times are seconds of samples."""

    judges: Judges
    stage: Stage = "ready"
    is_starting: bool = False
    begun: int = 0
    planned: Planned | None = None
    elapsed: float = 0.0
    since_frame: float = 0.0
    score: int = 0
    schedules: dict[str, Schedule] = field(default_factory=dict)


class Runner:
    """What happens goes to the `outbox`. `now` is the newest sample's time."""

    state: ProtocolState

    def __init__(
        self,
        plan: Plan,
        participant: str | None,
        host: Host,
        outbox: list[ProtocolEvent | Judgement],
        now: float | None,
        progress: Progress | None = None,
    ) -> None:
        self.plan, self._participant, self._host, self._outbox = plan, participant, host, outbox
        self.progress = progress or Progress(Judges.starting(plan))
        self._sequence = plan.sequence(participant)
        self._keyed = {name: keyed_rules(name, reward) for name, reward in plan.protocol.rewards.items()}
        self._signals = {rule.signal for rules in self._keyed.values() for rule in rules.values()}
        self._now = now
        self._show()

    @property
    def is_under_way(self) -> bool:
        return self.progress.stage in ("running", "paused")

    def act(self, action: Action) -> None:
        """It gets the newest sample's time. A start before any sample waits for the first."""
        progress = self.progress
        if progress.stage not in _ALLOWED[action]:
            allowed = [name for name, stages in _ALLOWED.items() if progress.stage in stages]
            raise RtsourceError(
                f"The protocol is {progress.stage}, so it cannot {action}; it can {' or '.join(allowed)}."
            )
        if action == "start" and progress.stage == "paused":
            progress.stage = "running"
            self._tell("resumed")
            self._open_block(self._time, restarts_baseline=True)
        elif action == "start":
            self.progress = Progress(Judges.starting(self.plan), "running", is_starting=True)
            if self._now is not None:
                self._start()
        elif action == "pause":
            self._close_block(self._time)
            progress.stage = "paused"
            self._tell("paused")
        elif action == "skip":
            self._next(self._time)
        else:
            self._finish("stopped")
        self._show()

    def advance(self, time: float, seconds: float, is_resumed: bool) -> None:
        """By `seconds` of samples that end at `time`. So a gap, a stall or a pause takes nothing off a block."""
        self._now = time - seconds
        if self.progress.is_starting and self.progress.stage == "running":
            self._start()
        self._now, progress = time, self.progress
        if progress.stage != "running" or not (planned := progress.planned):
            return
        if is_resumed:
            progress.judges.interrupt()
        progress.elapsed, progress.since_frame = progress.elapsed + seconds, progress.since_frame + seconds
        over = progress.elapsed - planned.seconds if planned.seconds else -1.0
        if over >= -1e-6 and not (planned.block.baseline and self._host.is_recording_baseline):
            over = max(0.0, over) if over < seconds else 0.0
            self._next(time - over, over)
        if progress.planned is not planned or is_resumed:
            self._show()
        else:
            self.state = replace(self.state, remaining=self._remaining)

    def marker(self, label: str, time: float) -> None:
        if self.progress.stage != "running" or self.progress.is_starting:
            return
        label, planned, protocol = marker_label(label), self.progress.planned, self.plan.protocol
        if planned and planned.block.until and marker_label(planned.block.until) == label:
            self._next(time)
        for block in protocol.kinds if protocol.order == "markers" else ():
            if marker_label(block.name) == label:
                self._end(time)
                self._begin(self.plan.for_marker(block, self.progress.begun, self._participant), time, 0.0)
        if self.progress.planned is not planned:
            self._show()

    def judge(self, frame: Frame) -> ProtocolState:
        progress = self.progress
        if progress.stage != "running" or not (planned := progress.planned):
            return self.state
        seconds, progress.since_frame = progress.since_frame, 0.0
        values, true, shown = signals(frame, self._signals), None, None
        if frame.quality.flags:
            progress.judges.interrupt()
        else:
            true, shown = progress.judges.judge(self.plan, planned, values, seconds)
        if (name := planned.block.reward) is None:
            return self.state
        reward, schedule = self.plan.protocol.rewards[name], progress.schedules.setdefault(name, Schedule())
        seed = [*self.plan.seed(self._participant, Draw.SCHEDULE), list(self._keyed).index(name)]
        if schedule.scores(reward, bool(shown and shown.is_met), seconds, seed):
            progress.score += 1
            self._tell("reward", name)
        found = zip(self._keyed[name], progress.judges.true[name].thresholds if true else (), strict=False)
        thresholds = {key: threshold for key, threshold in found if threshold is not None}
        judgement = Judgement(self._time, seconds, progress.begun - 1, name, planned.is_sham, true, shown, thresholds)
        self._outbox.append(judgement)
        lacks = any(rule.signal not in values for rule in self._keyed[name].values())
        reason = next(iter(frame.quality.flags), "no_value" if lacks else "no_threshold")
        self._show(shown, ("inhibited" if shown.is_inhibited else None) if shown else reason)
        return self.state

    @property
    def _time(self) -> float:
        return self._now or 0.0

    @property
    def _remaining(self) -> float | None:
        planned = self.progress.planned
        return max(0.0, planned.seconds - self.progress.elapsed) if planned and planned.seconds else None

    def _start(self) -> None:
        self.progress.is_starting = False
        self._tell("started", self.plan.protocol.name)
        self._next(self._time)
        self._show()

    def _next(self, time: float, elapsed: float = 0.0) -> None:
        self._end(time)
        if self.progress.begun < len(self._sequence):
            self._begin(self._sequence[self.progress.begun], time, elapsed)
        elif self._sequence:
            self._finish("finished", time)

    def _begin(self, planned: Planned, time: float, elapsed: float) -> None:
        progress = self.progress
        progress.planned, progress.elapsed, progress.since_frame = planned, elapsed, elapsed
        seed = [*self.plan.seed(self._participant, Draw.SHAM_START), progress.begun]
        progress.judges.begin_block(self.plan, planned, seed)
        progress.begun += 1
        self._tell("block", planned.block.name, time)
        self._open_block(time)

    def _open_block(self, time: float, restarts_baseline: bool = False) -> None:
        if not (planned := self.progress.planned):
            return
        self.progress.judges.interrupt()
        if planned.block.baseline:
            self._host.record_baseline(planned.block.seconds)
            self.progress.elapsed *= not restarts_baseline
        if self._sequence:  # Else the marker itself has begun the trial.
            self._host.begin_block(planned.block.name, time)

    def _close_block(self, time: float) -> None:
        if self.progress.planned and self.progress.stage == "running":
            self._host.end_block(self.progress.planned.block.name, time)

    def _end(self, time: float) -> None:
        self._close_block(time)
        if self.progress.planned and not self._sequence:
            self._tell("block ended", self.progress.planned.block.name, time)
        self.progress.planned = None

    def _finish(self, kind: EventKind, time: float | None = None) -> None:
        self._end(self._time)
        self.progress.stage, self.progress.is_starting = "finished", False
        self._tell(kind, time=time)

    def _tell(self, kind: EventKind, label: str = "", time: float | None = None) -> None:
        progress, planned = self.progress, self.progress.planned
        index, instruction = (progress.begun - 1, planned.block.instruction) if planned else (None, "")
        time = self._time if time is None else time
        self._outbox.append(ProtocolEvent(time, kind, label, index, instruction * (kind == "block"), progress.score))

    def _show(self, shown: Outcome | None = None, withheld: str | None = None) -> None:
        progress, protocol = self.progress, self.plan.protocol
        block = progress.planned.block if progress.planned else None
        self.state = ProtocolState(
            state=progress.stage,
            name=protocol.name,
            block=block.name if block else None,
            index=progress.begun - 1 if block else None,
            blocks=len(self._sequence) or None,
            remaining=self._remaining,
            instruction=block.instruction if block else "",
            display=(block.display or protocol.display) if block and block.reward else "none",
            sound=protocol.sound,
            blind=protocol.sham is not None,
            value=shown.value if shown else None,
            threshold=shown.threshold if shown else None,
            level=shown.level if shown else None,
            reward=bool(shown and shown.is_met),
            score=progress.score,
            withheld=withheld,
        )
