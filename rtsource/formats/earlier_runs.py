"""What a protocol takes from the recordings that it names."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from rtsource import limits
from rtsource.errors import RtsourceError
from rtsource.experiment.protocol.plan import Plan
from rtsource.experiment.protocol.rewards import Outcome, keyed_rules
from rtsource.experiment.protocol.rules import VALUES_A_SECOND, values_in
from rtsource.experiment.protocol.runner import Judgement
from rtsource.formats.recording_reader import RunReader, is_run
from rtsource.settings.protocol import Protocol, read_protocol

_MOST_YOKED = 12 * limits.WINDOW_SECONDS * VALUES_A_SECOND


def read_plan(path: Path) -> Plan:
    """The recordings' paths count from the file's folder."""
    return plan_of(read_protocol(path), lambda name: path.parent / Path(name).expanduser())


def plan_of(protocol: Protocol, find: Callable[[str], Path]) -> Plan:
    carried = _last_thresholds(protocol, find(protocol.thresholds_from)) if protocol.thresholds_from else {}
    yoked = _shown(protocol, find(protocol.sham.run)) if protocol.sham and protocol.sham.run else {}
    return Plan(protocol, carried, yoked)


def _judgements(path: Path) -> Iterator[Judgement]:
    if not path.is_file():
        raise RtsourceError(f"The protocol's earlier run {path.name!r} does not exist; check its name and folder.")
    if not is_run(path):
        raise RtsourceError(f"{path.name!r} is no recording of a run; name one that rtsource recorded.")
    return (entry for entry in RunReader(path).protocol_log() if isinstance(entry, Judgement))


def _last_thresholds(protocol: Protocol, path: Path) -> dict[str, float]:
    last = {key: value for judgement in _judgements(path) for key, value in judgement.thresholds.items()}
    rules = {key: rule for name, reward in protocol.rewards.items() for key, rule in keyed_rules(name, reward).items()}
    lacking = [rule for key, rule in rules.items() if key not in last]
    needed = lacking if len(lacking) == len(rules) else [rule for rule in lacking if rule.threshold == "carried"]
    if needed:
        raise RtsourceError(
            f"{path.name!r} holds no threshold for the signal {needed[0].signal!r}; name a run that had a reward of "
            "the same name, with that signal and direction."
        )
    return {key: last[key] for key in rules if key in last}


def _shown(protocol: Protocol, path: Path) -> dict[str, list[Outcome]]:
    shown: defaultdict[str, list[Outcome]] = defaultdict(list)
    seconds: defaultdict[str, float] = defaultdict(float)
    for judgement in _judgements(path):
        if judgement.shown and len(rows := shown[judgement.reward]) < _MOST_YOKED:
            seconds[judgement.reward] += judgement.seconds
            rows += [judgement.shown] * (values_in(seconds[judgement.reward]) - len(rows))
    used = dict.fromkeys(block.reward for block in protocol.kinds if block.reward)
    if lacking := [name for name in used if not shown[name]]:
        raise RtsourceError(
            f"{path.name!r} holds no feedback for a reward {lacking[0]!r}; name a run that had a reward of that name."
        )
    return {name: shown[name] for name in used}
