"""What became of a recording, in a few lines."""

import math
from collections import Counter
from collections.abc import Mapping
from statistics import median

from rtsource.frames import DecoderState, Frame, ProtocolState
from rtsource.preprocessing.continuity import Tally
from rtsource.run.run import Run

_MOST_SHOWN = 12


class Account:
    def __init__(self) -> None:
        self.made = self._flagged = self._due = 0
        self._periods = 0.0  # Between maps, in the samples so far.
        self._flags: Counter[str] = Counter()
        self._bad: Counter[tuple[str, str]] = Counter()
        self._tally = Tally()
        self._trials: dict[str, int] = {}
        self._of_the_study: list[str] = []
        self._displacements: list[float] = []

    def add(self, run: Run, frames: list[Frame], seconds: float) -> None:
        self._periods += seconds * run.rate
        self.made += len(frames)
        for frame in frames:
            self._flagged += bool(frame.quality.flags)
            self._flags.update(frame.quality.flags)
            self._bad.update(frame.quality.bad_channels.items())
        self._displacements += [own for frame in frames if frame.head and (own := frame.head.displacement) is not None]

    def close(self, run: Run) -> None:
        self._tally, self._trials = run.tally, run.conditions
        self._of_the_study = [*_of_protocol(run.protocol_state), *_of_decoder(run.decoder.state())]
        periods = self._periods + run.rate * (self._tally.missing + self._tally.bridged)
        due = math.floor(periods + 1e-6) - math.ceil(run.settings.short_window * run.rate - 1e-6) + 1
        # Maps fall on whole samples, which can cost the last one.
        self._due = due if due > self.made + 1 else self.made

    def in_brief(self) -> str:
        trials, bad = sum(self._trials.values()), len({name for name, _ in self._bad})
        return (
            f"{self._due} due, {self._flagged / self.made:.0%} flagged, "
            f"{_counted(bad, 'bad channel')}, {_counted(self._tally.breaks, 'break')}, {_counted(trials, 'trial')}"
        )

    def lines(self) -> list[str]:
        flags = _listed({flag: f"{count / self.made:.0%}" for flag, count in self._flags.most_common()})
        bad = {f"{name!r} ({why})": f"{count / self.made:.0%}" for (name, why), count in self._bad.most_common()}
        return [
            f"Maps: {self.made} made of {self._due} due.",
            f"Flagged: {self._flagged / self.made:.0%}{f' ({flags})' if flags else ''}.",
            f"Bad channels{', with their share of the maps' if bad else ''}: {_listed(bad) or 'none'}.",
            f"Breaks: {describe_timing(self._tally)}.",
            f"Trials: {_listed({repr(label): count for label, count in self._trials.items()}) or 'none'}.",
            *_of_head(self._displacements),
            *self._of_the_study,
        ]


def _of_head(displacements: list[float]) -> list[str]:
    if not displacements:
        return []
    return [f"Head: {1e3 * median(displacements):.1f} mm from its place, and at most {1e3 * max(displacements):.1f}."]


def _of_protocol(state: ProtocolState) -> list[str]:
    place = f"; the recording ends in the block {state.block!r}" if state.block else ""
    return [f"Protocol: {_counted(state.score, 'reward')}{place}."] if state.state != "none" else []


def _of_decoder(state: DecoderState) -> list[str]:
    if state.accuracy is None:
        return ["Decoder: no trial was tested, which takes an earlier one of each label."] if state.labels else []
    auc = "" if state.auc is None else f", AUC {state.auc:.2f}"
    return [
        f"Decoder: {state.accuracy:.0%} of {state.tested} unseen trials right (chance reaches {state.chance:.0%}){auc}."
    ]


def describe_timing(tally: Tally) -> str:
    parts = [f"{tally.breaks}, with {tally.missing:.2f} s missing" if tally.breaks else "none"]
    if tally.losses:
        parts.append(f"{_counted(tally.losses, 'short gap')} of {tally.bridged:.2f} s in all bridged")
    if tally.latest:
        parts.append(f"samples that came up to {tally.latest:.2f} s late were timed by their count")
    return "; ".join(parts)


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"


def _listed(values: Mapping[str, object]) -> str:
    shown = ", ".join(f"{name} {value}" for name, value in list(values.items())[:_MOST_SHOWN])
    return shown if len(values) <= _MOST_SHOWN else f"{shown} and {len(values) - _MOST_SHOWN} more"
