"""The watched regions and pairs as a whole: they take the engine's steps, and add their values to its frames."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.feedback.envelope import envelope_taps, envelopes_and_phases
from rtsource.feedback.pairs import LIKELY_CANCELLATION, PairMemory, WatchedPair
from rtsource.feedback.regions import MapWindows, RegionMemory, WatchedRegion
from rtsource.feedback.splits import Splits
from rtsource.frames import Frame, PairValue, RegionValue
from rtsource.imaging.steps import Basis, Step, Workings
from rtsource.settings.stages import FeedbackSettings

_RENEWAL_SECONDS = 0.25  # A region's filters cost an inversion a band, and hardly move in less.
_PATIENCE_SECONDS = 2.0  # For which the filters may do without a channel that has returned.
# The samples for the time courses wait for the next frame this long, or for two maps' time if that is longer.
_COURSE_SECONDS, _MOST_COURSE_VALUES = 20.0, 10_000_000

Memories = tuple[dict[str, RegionMemory], dict[str, PairMemory]]


class Feedback:
    """Filters are made anew from each basis. The memories (averages, and a course's sign) outlast every one."""

    def __init__(self) -> None:
        self._settings = FeedbackSettings()
        self._regions: dict[str, WatchedRegion] = {}
        self._pairs: dict[str, WatchedPair] = {}
        self._splits: Splits | None = None
        self._coming: Splits | None = None  # With a channel that has returned.
        self._waited = 0.0
        self._due = 0.0  # Regions whose filters are to be renewed.
        self._turn = 0
        self._course: deque[Floats] = deque()
        self._course_length = 0
        self._before_course: Floats | None = None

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
        kept = {name: self._regions[name] for name in same if memories is None}
        kept = {name: region for name, region in kept.items() if np.array_equal(region.points, points[name])}
        self._regions = {
            name: kept.get(name) or WatchedRegion(points[name], region, of_regions.get(name, RegionMemory()))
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
            self._course, self._course_length, self._before_course = deque(), 0, None
        for piece in step.pieces:
            self._course.append(piece.wide)
            self._course_length += len(piece.times)
        seconds = max(_COURSE_SECONDS, 2 / step.basis.settings.rate)
        while self._course_length > min(seconds * step.basis.rates.working, _MOST_COURSE_VALUES / len(step.usable)):
            self._course_length, self._before_course = self._course_length - self._course.popleft().shape[1], None

    def added_to(self, frame: Frame, workings: Workings, baseline_flags: tuple[str, ...]) -> Frame:
        """`baseline_flags` go to each region, since all are measured against the baseline."""
        pieces, self._course, self._course_length = self._course, deque(), 0
        if not self._regions:
            self._splits = self._coming = self._before_course = None
            return frame
        wide = np.concatenate([piece.T for piece in pieces]).T
        basis = self._renew_filters(workings, wide.shape[1] / workings.basis.rates.working)
        factors = {key: band.short.whitened(basis.lead.whiten) for key, band in basis.bands.items()}
        windows = MapWindows(workings, factors, basis.lead.whiten(wide))
        regions = {
            name: region.measure(windows, envelope, phase, self._settings.ratios)
            for (name, region), envelope, phase in zip(
                self._regions.items(), *self._envelopes(wide, basis), strict=True
            )
        }
        pairs = {name: self._measure_pair(name, regions, windows) for name in self._pairs}
        flags = tuple(dict.fromkeys([*frame.quality.flags, *(f for region in regions.values() for f in region.flags)]))
        quality = replace(frame.quality, flags=flags, warnings=(*frame.quality.warnings, *_warnings(pairs)))
        if baseline_flags:
            regions = {name: replace(value, flags=(*value.flags, *baseline_flags)) for name, value in regions.items()}
        return replace(frame, regions=regions, pairs=pairs, quality=quality)

    def rehearse(self, workings: Workings) -> None:
        if self._regions:
            self._renew_filters(workings, 0.0)

    def _envelopes(self, wide: Floats, basis: Basis) -> tuple[Floats, Floats]:
        """The samples before these pass the present spatial filters too, so renewing those leaves no step."""
        taps, count, latest = envelope_taps(basis.settings, basis.rates), wide.shape[1], basis.latest
        needed, before = taps.shape[1] - 1, self._before_course
        if before is not None and before.shape[1] >= needed:
            parts = [before[:, -needed:].T]
        else:
            held = min(needed, max(0, latest.length - count))
            parts = [np.zeros((needed - held, len(wide))), *latest.views(held, skipped=count)]
        self._before_course = wide
        filters = np.array([region.memory.over_channels for region in self._regions.values()])
        return envelopes_and_phases(np.hstack([filters @ part.T for part in (*parts, wide.T)]), taps)

    def _measure_pair(self, name: str, values: dict[str, RegionValue], windows: MapWindows) -> PairValue:
        members = self._settings.pairs[name]
        return self._pairs[name].measure([self._regions[m] for m in members], [values[m] for m in members], windows)

    def _renew_filters(self, workings: Workings, elapsed: float) -> Basis:
        """The regions take turns, so that no single map pays for all of them. Returns the basis that they are on."""
        splits, regions = self._splits_for(workings, elapsed), list(self._regions.values())
        basis = splits.basis
        count, self._due = divmod(self._due + len(regions) * min(1.0, elapsed / _RENEWAL_SECONDS), 1.0)
        turns = {(self._turn + step) % len(regions) for step in range(int(count))}
        self._turn += int(count)
        for index, region in enumerate(regions):
            frozen = region.frozen and basis.baseline is not None
            is_fixed = frozen and len(basis.studies) == len(basis.bands)
            if region.keeps_filters_on(basis) and (is_fixed or index not in turns or not region.has_news(elapsed)):
                continue
            textbook = None if frozen or basis.settings.regularization == "auto" else workings.inverse
            region.renew(basis, splits.frozen() if frozen else splits.running(), textbook)
        return basis

    def _splits_for(self, workings: Workings, elapsed: float) -> Splits:
        """Those with a channel that has returned are built beside the ones in use."""
        basis, splits = workings.basis, self._splits
        if splits and splits.basis is basis:
            return splits
        if not (self._coming and self._coming.basis is basis):
            self._coming, self._waited = Splits(basis, splits), 0.0
        self._waited += elapsed
        may_wait = splits and self._waited < _PATIENCE_SECONDS and _has_only_more_channels(basis, splits.basis)
        if splits and may_wait and not (workings.turn.take() and self._coming.catches_up_with(splits)):
            return splits
        self._splits, self._coming = self._coming, None
        return self._splits


def _has_only_more_channels(basis: Basis, before: Basis) -> bool:
    """The textbook's filters use the map's own P, so they cannot lag behind it."""
    is_wider = before.lead.is_within(basis.lead) and not basis.lead.is_within(before.lead)
    is_alike = basis.maps_alike(before) and basis.baseline is before.baseline and basis.bands is before.bands
    return is_wider and is_alike and basis.settings.regularization == "auto"


def _warnings(pairs: dict[str, PairValue]) -> list[str]:
    return [
        f"The regions of {name!r} are highly correlated, so the map may cancel both; "
        "read corrected_power, or use rap-beamformer."
        for name, pair in pairs.items()
        if abs(pair.correlation or 0) > LIKELY_CANCELLATION
    ]
