"""Writes `maps.npz`. `docs/files.md` describes it."""

import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.arrays import Floats
from rtsource.columns import columns, label
from rtsource.formats.protocol_log import Entry
from rtsource.formats.spooled import NpzWriter, Spool
from rtsource.frames import Analysis, Frame, ProtocolEvent, SourceSpace

VERSION = 1


def part_prefix(index: int) -> str:
    """Of the arrays for each source space in turn."""
    return f"part{index + 1}." if index else ""


class MapsWriter:
    """Keeps all that grows with a recording's length in files in `folder`."""

    def __init__(self, folder: Path, analyses: Iterable[str] = ()) -> None:
        self._folder = folder
        self._analyses = list(analyses)
        self._parts: dict[str, _Part] = {}
        self.count = 0
        self.kinds: dict[tuple[str, tuple[float, float]], None] = {}
        """The methods and bands so far, in order."""

    @property
    def n_parts(self) -> int:
        return len(self._parts)

    def add(self, frame: Frame, space: SourceSpace) -> None:
        if space.id not in self._parts:
            self._parts[space.id] = _Part(self._folder, space, self._analyses)
        self._parts[space.id].add(frame)
        self.kinds[frame.method, frame.band] = None
        self.count += 1

    def add_analysis(self, analysis: Analysis) -> None:
        if part := self._parts.get(analysis.source_space):
            part.analyses[analysis.method].add(analysis)

    def add_conditions(self, trials: dict[str, int], maps: list[Floats], space: SourceSpace) -> None:
        if part := self._parts.get(space.id):
            part.conditions = trials, maps

    def write(self, path: Path, made_from: str = "", further: dict[str, Any] | None = None) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            NpzWriter(archive).add("version", VERSION)
            NpzWriter(archive).add("made_from", made_from)
            for name, array in (further or {}).items():
                NpzWriter(archive).add(name, array)
            for index, part in enumerate(self._parts.values()):
                part.write(NpzWriter(archive, part_prefix(index)))


class Events:
    """What a protocol did, and which of its blocks were sham."""

    def __init__(self) -> None:
        self._events: list[ProtocolEvent] = []
        self._shams: set[int] = set()
        self._block = -1

    def add(self, entry: Entry) -> None:
        if isinstance(entry, ProtocolEvent):
            self._block = len(self._events) if entry.kind == "block" else self._block
            self._events.append(entry)
        elif entry.is_sham:
            self._shams.add(self._block)

    def arrays(self, origin: float) -> dict[str, Any]:
        columns = {
            "event_times": [event.timestamp - origin for event in self._events],
            "event_kinds": [event.kind for event in self._events],
            "event_labels": [event.label for event in self._events],
            "event_shams": [index in self._shams for index in range(len(self._events))],
        }
        return columns if self._events else {}


class _Series:
    """Maps with their times and sources."""

    def __init__(self, folder: Path, n_points: int) -> None:
        self._maps, self._times = Spool(folder, np.float32, n_points), Spool(folder, float)
        self._sources = Spool(folder, float, 8)

    def add(self, result: Frame | Analysis) -> None:
        for source in result.sources:
            orientation = source.orientation or (np.nan,) * 3
            self._sources.add((self._times.count, *source.position, *orientation, source.strength))
        self._maps.add(result.values)
        self._times.add(result.timestamp)

    def write(self, npz: NpzWriter, prefix: str = "") -> None:
        for name, spool in (("maps", self._maps), ("times", self._times), ("sources", self._sources)):
            npz.add_spool(prefix + name, spool)


class _Texts:
    """A text for each frame. There are few different ones, and the longest is not known until the end."""

    def __init__(self, folder: Path) -> None:
        self._codes = Spool(folder, np.uint32)
        self._known: dict[str, int] = {}

    def add(self, text: str) -> None:
        self._codes.add(self._known.setdefault(text, len(self._known)))

    def write(self, npz: NpzWriter, name: str) -> None:
        texts = np.array(list(self._known))
        npz.add_blocks(name, texts.dtype, (self._codes.count,), (texts[codes] for codes in self._codes.drain()))


class _RegionValues:
    """A column for each label that any frame has, with NaN in the frames that lack it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._layouts: dict[tuple[tuple[str, ...], ...], Spool] = {}
        self._runs: list[tuple[Spool, int]] = []  # Whose rows come next, and how many.

    def add(self, frame: Frame) -> None:
        flat = columns(frame)
        if (layout := tuple(flat)) not in self._layouts:
            self._layouts[layout] = Spool(self._folder, float, len(flat))
        (spool := self._layouts[layout]).add(list(flat.values()))
        count = self._runs.pop()[1] if self._runs and self._runs[-1][0] is spool else 0
        self._runs.append((spool, count + 1))

    def write(self, npz: NpzWriter) -> None:
        paths = list(dict.fromkeys(path for layout in self._layouts for path in layout))
        npz.add("region_labels", [label(path) for path in paths])
        shape = sum(count for _, count in self._runs), len(paths)
        npz.add_blocks("region_values", float, shape, self._rows({path: at for at, path in enumerate(paths)}))

    def _rows(self, places: dict[tuple[str, ...], int]) -> Iterator[Floats]:
        readers = {
            spool: ([places[path] for path in layout], (row for block in spool.drain() for row in block))
            for layout, spool in self._layouts.items()
        }
        for spool, count in self._runs:
            own_places, rows = readers[spool]
            for _ in range(count):
                row = np.full(len(places), np.nan)
                row[own_places] = next(rows)
                yield row


class _Part:
    """All on one source space."""

    def __init__(self, folder: Path, space: SourceSpace, analyses: list[str]) -> None:
        self._space = space
        self._series = _Series(folder, len(space.positions))
        self._texts = {name: _Texts(folder) for name in ("flags", "methods", "units")}
        self._numbers = {name: Spool(folder, float) for name in ("significant_above", "significant_below")}
        self._bands = Spool(folder, float, 2)
        self._regions = _RegionValues(folder)
        self.analyses = {name: _Series(folder, len(space.positions)) for name in analyses}
        self.conditions: tuple[dict[str, int], list[Floats]] = {}, []

    def add(self, frame: Frame) -> None:
        self._series.add(frame)
        self._regions.add(frame)
        self._bands.add(frame.band)
        for name, text in (("flags", ",".join(frame.quality.flags)), ("methods", frame.method), ("units", frame.unit)):
            self._texts[name].add(text)
        for name, spool in self._numbers.items():
            spool.add(getattr(frame, name))
        self._last: dict[str, Any] = {"method": frame.method, "unit": frame.unit, "band": frame.band}

    def write(self, npz: NpzWriter) -> None:
        self._series.write(npz)
        self._regions.write(npz)
        for name, texts in self._texts.items():
            texts.write(npz, name)
        for name, spool in {**self._numbers, "bands": self._bands}.items():
            npz.add_spool(name, spool)
        for name, series in self.analyses.items():
            series.write(npz, f"{name}.")
        trials, maps = self.conditions
        conditions: dict[str, Any] = {
            "conditions": np.array(list(trials), str),
            "condition_trials": list(trials.values()),
            "condition_maps": np.reshape(maps, (len(trials), len(self._space.positions))),
        }
        for name, array in (self._last | conditions | _space_arrays(self._space)).items():
            npz.add(name, array)


def _space_arrays(space: SourceSpace) -> dict[str, Any]:
    names = ("positions", "to_mni", "to_mri", "to_scanner", "anatomy")
    arrays: dict[str, Any] = {name: getattr(space, name) for name in names}
    arrays |= {f"vertices_{index}": part for index, part in enumerate(space.vertices)}
    return {name: array for name, array in arrays.items() if array is not None}
