"""The watched regions and pairs as a whole: they take the engine's steps, and add their values to its frames."""

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.bands import MAIN
from rtsource.covariance.windows import Reader
from rtsource.feedback.pairs import LIKELY_CANCELLATION, PairMemory, WatchedPair
from rtsource.feedback.region_filter import BandSplit
from rtsource.feedback.regions import MapWindows, RegionMemory, WatchedRegion
from rtsource.frames import Frame, PairValue, RegionValue
from rtsource.imaging.steps import Basis, Step, Workings
from rtsource.settings.stages import FeedbackSettings

_RENEWAL_SECONDS = 0.25  # A region's filters cost an inversion a band, and hardly move in less.
# The samples for the time courses wait for the next frame this long, or for two maps' time if that is longer.
_COURSE_SECONDS, _MOST_COURSE_VALUES = 20.0, 10_000_000

Memories = tuple[dict[str, RegionMemory], dict[str, PairMemory]]


class _Adapting:
    """What the regions' filters are made from, by band: the running stream, and the baseline for frozen ones."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._reader = Reader(basis.long)

    def running(self) -> dict[str, BandSplit]:
        self._add(self._running, self._reader.unread())
        return self._running

    def frozen(self) -> dict[str, BandSplit]:
        """A band that the baseline does not hold has only the running stream."""
        return self._frozen if len(self._frozen) == len(self.basis.bands) else self.running() | self._frozen

    @cached_property
    def _running(self) -> dict[str, BandSplit]:
        return self._splits(list(self.basis.bands), self.basis.settings.long_window)

    @cached_property
    def _frozen(self) -> dict[str, BandSplit]:
        assert self.basis.baseline
        self._add(splits := self._splits(list(self.basis.baseline_windows), np.inf), self.basis.baseline.samples)
        return splits

    def _splits(self, keys: list[str], memory: float) -> dict[str, BandSplit]:
        return {key: BandSplit(self.basis.bands[key].band, self.basis.lead, self.basis.rates, memory) for key in keys}

    def _add(self, splits: dict[str, BandSplit], samples: Floats) -> None:
        whitened = self.basis.lead.whitener @ samples
        for split in splits.values():
            split.add(whitened)


class Feedback:
    """Filters are made anew from each basis. Only the memories (averages, and a course's sign) outlast one."""

    def __init__(self) -> None:
        self._settings = FeedbackSettings()
        self._regions: dict[str, WatchedRegion] = {}
        self._pairs: dict[str, WatchedPair] = {}
        self._adapting: _Adapting | None = None
        self._due = 0.0  # Regions whose filters are to be renewed.
        self._turn = 0
        self._course: deque[Floats] = deque()
        self._course_length = 0

    def watch(self, settings: FeedbackSettings, points: dict[str, Indices], memories: Memories | None = None) -> None:
        """A region or pair that is described as before keeps its memory, unless other `memories` are given."""
        old, self._settings = self._settings, settings
        same = {name for name, region in settings.regions.items() if old.regions.get(name) == region}
        of_regions, of_pairs = memories or self.memories
        if memories is None:
            of_regions = {name: memory for name, memory in of_regions.items() if name in same}
            of_pairs = {
                name: memory
                for name, memory in of_pairs.items()
                if old.pairs[name] == settings.pairs.get(name) and same >= set(old.pairs[name])
            }
        self._regions = {
            name: WatchedRegion(points[name], region, of_regions.get(name, RegionMemory()))
            for name, region in settings.regions.items()
        }
        self._pairs = {name: WatchedPair(of_pairs.get(name, PairMemory())) for name in settings.pairs}

    @property
    def memories(self) -> Memories:
        return (
            {name: region.memory for name, region in self._regions.items()},
            {name: pair.memory for name, pair in self._pairs.items()},
        )

    def observe(self, step: Step) -> None:
        if step.resumed:
            self._course, self._course_length = deque(), 0
        for piece in step.pieces:
            self._course.append(piece.wide)
            self._course_length += len(piece.times)
        seconds = max(_COURSE_SECONDS, 2 / step.basis.settings.rate)
        while self._course_length > min(seconds * step.basis.rates.working, _MOST_COURSE_VALUES / len(step.usable)):
            self._course_length -= self._course.popleft().shape[1]

    def added_to(self, frame: Frame, workings: Workings, baseline_flags: tuple[str, ...]) -> Frame:
        """`baseline_flags` go to each region, since all are measured against the baseline."""
        pieces, self._course, self._course_length = self._course, deque(), 0
        if not self._regions:
            self._adapting = None
            return frame
        windows = self._windows(workings, np.hstack(pieces))
        self._renew_filters(workings, windows.elapsed)
        regions = {name: region.measure(windows) for name, region in self._regions.items()}
        pairs = {name: self._measure_pair(name, regions, windows) for name in self._pairs}
        flags = tuple(dict.fromkeys([*frame.quality.flags, *(f for region in regions.values() for f in region.flags)]))
        quality = replace(frame.quality, flags=flags, warnings=(*frame.quality.warnings, *_warnings(pairs)))
        if baseline_flags:
            regions = {name: replace(value, flags=(*value.flags, *baseline_flags)) for name, value in regions.items()}
        return replace(frame, regions=regions, pairs=pairs, quality=quality)

    def _windows(self, workings: Workings, wide: Floats) -> MapWindows:
        basis, whitener = workings.basis, workings.basis.lead.whitener
        others = {key: whitener @ band.short.factor() for key, band in basis.bands.items() if key != MAIN}
        return MapWindows(workings, {MAIN: workings.factor, **others}, whitener @ wide)

    def _measure_pair(self, name: str, values: dict[str, RegionValue], windows: MapWindows) -> PairValue:
        members = self._settings.pairs[name]
        return self._pairs[name].measure([self._regions[m] for m in members], [values[m] for m in members], windows)

    def _renew_filters(self, workings: Workings, elapsed: float) -> None:
        """The regions take turns, so that no single map pays for all of them."""
        basis, regions = workings.basis, list(self._regions.values())
        if self._adapting is None or self._adapting.basis is not basis:
            self._adapting = _Adapting(basis)
        count, self._due = divmod(self._due + len(regions) * min(1.0, elapsed / _RENEWAL_SECONDS), 1.0)
        turns = {(self._turn + step) % len(regions) for step in range(int(count))}
        self._turn += int(count)
        for index, region in enumerate(regions):
            frozen = region.frozen and basis.baseline is not None
            is_fixed = frozen and len(basis.baseline_windows) == len(basis.bands)
            if region.has_filters_from(basis) and (is_fixed or index not in turns):
                continue
            textbook = None if frozen or basis.settings.regularization == "auto" else workings.inverse
            region.renew(basis, self._adapting.frozen() if frozen else self._adapting.running(), textbook)


def _warnings(pairs: dict[str, PairValue]) -> list[str]:
    return [
        f"The regions of {name!r} are highly correlated, so the map may cancel both; "
        "read corrected_power, or use rap-beamformer."
        for name, pair in pairs.items()
        if abs(pair.correlation or 0) > LIKELY_CANCELLATION
    ]
