"""A run's recording, boiled down to its blocks, events and quality. Times count from its first sample."""

import json
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.errors import RtsourceError
from rtsource.experiment.protocol.runner import Judgement
from rtsource.formats import steering
from rtsource.formats.recording_reader import RunReader, is_run
from rtsource.frames import ProtocolEvent

_ENDS_A_BLOCK = ("block", "block ended", "paused", "finished", "stopped")


@dataclass
class Block:
    """A protocol's, or else the time from a marker to the next. After a pause, a block goes on in another span.

    `true` has the value, threshold and verdict of each judged frame, and `levels` each region's clean powers in dB.
    """

    name: str
    spans: list[list[float]]
    reward: str | None = None
    is_sham: bool = False
    rewards: int = 0
    maps: int = 0
    flagged: int = 0
    true: list[tuple[float, float, bool]] = field(default_factory=list)
    shown_met: list[bool] = field(default_factory=list)
    levels: defaultdict[str, "array[float]"] = field(default_factory=lambda: defaultdict(lambda: array("f")))

    @property
    def seconds(self) -> float:
        return sum(stop - start for start, stop in self.spans)


class Study:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise RtsourceError(f"The recording {path} does not exist; check the path.")
        if not is_run(path):
            raise RtsourceError(f"{path} is no recording of a run; make one with --record, or POST /v1/recording.")
        self.path, self.origin = path, RunReader(path).first_time()
        self.blocks: list[Block] = []
        self.events: list[ProtocolEvent] = []
        self.participants: list[str] = []
        self.protocols: list[dict[str, Any]] = []
        self.settings: list[tuple[float, dict[str, Any]]] = []
        self.times, self.is_flagged = array("d"), array("b")
        self.flags: Counter[str] = Counter()
        self.bad_channels: Counter[tuple[str, str]] = Counter()
        self.skipped_maps = 0
        self._read_setup()
        self._read_protocol_log()
        self._read_markers()
        self._read_summaries()

    def block_at(self, time: float) -> Block | None:
        at = int(np.searchsorted(self._starts, time)) - 1
        return self._spans[at][1] if at >= 0 and time <= self._spans[at][0][1] else None

    def _read_setup(self) -> None:
        for time, text in RunReader(self.path).texts("settings"):
            self.settings.append((max(0.0, time - self.origin), json.loads(text)))
        for _, text in RunReader(self.path).texts("steering"):
            command = steering.read_command(text)
            match command:
                case steering.Begin(participant=str(name)) | steering.NewParticipant(name=str(name)):
                    self.participants.append(name)
            plan = command.plan if isinstance(command, steering.UseProtocol) else None
            if isinstance(command, steering.Resume) and command.protocol:
                plan, progress = command.protocol
                if progress.planned:  # The recording joins it.
                    spans = [[0.0, np.inf]] if progress.stage == "running" else []
                    self.blocks.append(Block(progress.planned.block.name, spans))
            if plan:
                self.protocols.append(plan.protocol.model_dump(mode="json", exclude_defaults=True))

    def _read_protocol_log(self) -> None:
        for entry in RunReader(self.path).protocol_log():
            if isinstance(entry, Judgement):
                self._count(entry)
            else:
                self._follow(entry)

    def _follow(self, event: ProtocolEvent) -> None:
        time, last = event.timestamp - self.origin, self.blocks[-1] if self.blocks else None
        self.events.append(replace(event, timestamp=time))
        if last and last.spans and event.kind in _ENDS_A_BLOCK:
            last.spans[-1][1] = min(last.spans[-1][1], time)
        if event.kind == "block":
            self.blocks.append(Block(event.label, [[time, np.inf]]))
        elif last and event.kind == "resumed" and event.index is not None:
            last.spans.append([time, np.inf])
        elif last and event.kind == "reward":
            last.rewards += 1

    def _count(self, judgement: Judgement) -> None:
        if not self.blocks:  # A recording without samples does not know the name of the block that it joins.
            self.blocks.append(Block(judgement.reward, [[0.0, np.inf]]))
        block = self.blocks[-1]
        block.reward, block.is_sham = judgement.reward, judgement.is_sham
        if judgement.true:
            block.true.append((judgement.true.value, judgement.true.threshold, judgement.true.is_met))
        if judgement.shown:
            block.shown_met.append(judgement.shown.is_met)

    def _read_markers(self) -> None:
        """The stream holds the protocol's events too."""
        own = Counter((event.timestamp, event.marker) for event in self.events)
        stored = Counter((time - self.origin, text) for time, text in RunReader(self.path).texts("markers"))
        markers = sorted(marker for marker in (stored - own).elements() if np.isfinite(marker[0]))
        self.has_protocol = bool(self.blocks)
        if not self.has_protocol:
            stops = [time for time, _ in markers[1:]] + [np.inf]
            self.blocks = [Block(label, [[time, stop]]) for (time, label), stop in zip(markers, stops, strict=False)]
        self.events += [ProtocolEvent(time, "marker", text) for time, text in markers]
        self.events.sort(key=lambda event: event.timestamp)
        self._spans = sorted(((span, block) for block in self.blocks for span in block.spans), key=lambda pair: pair[0])
        self._starts = np.array([span[0] for span, _ in self._spans])

    def _read_summaries(self) -> None:
        """A map counts for a block's levels only if all its window lies in that block."""
        window, last = self.settings[0][1].get("short_window", 1.0) if self.settings else 1.0, None
        for time, text in RunReader(self.path).texts("summaries"):
            summary, time = json.loads(text), time - self.origin
            flags = summary["quality"]["flags"]
            self.times.append(time)
            self.is_flagged.append(bool(flags))
            self.flags.update(flags)
            self.bad_channels.update(summary["quality"]["bad_channels"].items())
            self.skipped_maps += max(0, summary["seq"] - last - 1) if last else 0
            last = summary["seq"]
            if block := self.block_at(time):
                block.maps, block.flagged = block.maps + 1, block.flagged + bool(flags)
            if block and not flags and self.block_at(time - window) is block:
                for name, region in summary["regions"].items():
                    if region["power"]:
                        block.levels[name].append(10 * np.log10(1e18 * region["power"]))
        if not self.times:
            raise RtsourceError(f"{self.path} holds no map, so there is nothing to report; record while maps come.")
        self.window, self.seconds = window, max(self.times)
        for span, _ in self._spans:
            span[1] = max(span[0], min(span[1], self.seconds))
        self.blocks = [block for block in self.blocks if block.spans and block.spans[0][0] <= self.seconds]
