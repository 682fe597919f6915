"""The watched regions as a whole, with the baseline that they are measured against."""

from collections import deque
from functools import cached_property

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.bands import MAIN
from rtsource.covariance.windows import Reader
from rtsource.experiment.baseline import Baseline
from rtsource.feedback.pairs import WatchedPair
from rtsource.feedback.region_filter import BandSplit
from rtsource.feedback.regions import MapWindows, WatchedRegion
from rtsource.frames import PairValue, RegionValue
from rtsource.imaging.intake import Intake
from rtsource.imaging.intrusions import Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.settings.stages import FeedbackSettings

_MOST_PIECES = 200  # Of the time course, if maps are skipped for long.
_RENEWAL_SECONDS = 0.25  # A region's filters cost an inversion a band, and hardly move in less.


class _Adapting:
    """What the regions' filters are made from, by band: the running stream, and the baseline for frozen ones."""

    def __init__(self, intake: Intake, lead: LeadField, memory: float, baseline: Baseline | None) -> None:
        self._intake = intake
        self._lead = lead
        self._baseline = baseline
        self._reader = Reader(intake.long)
        self.running = self._splits(memory)

    def catch_up(self) -> None:
        self._add(self.running, self._reader.unread())

    @cached_property
    def frozen(self) -> dict[str, BandSplit]:
        assert self._baseline
        self._add(splits := self._splits(np.inf), self._baseline.samples)
        return splits

    def _splits(self, memory: float) -> dict[str, BandSplit]:
        lead, rates = self._lead, self._intake.rates
        return {key: BandSplit(window.band, lead, rates, memory) for key, window in self._intake.bands.items()}

    def _add(self, splits: dict[str, BandSplit], samples: Floats) -> None:
        whitened = self._lead.whitener @ samples
        for split in splits.values():
            split.add(whitened)


class Feedback:
    def __init__(self, settings: FeedbackSettings) -> None:
        self._settings = settings
        self.regions: dict[str, WatchedRegion] = {}
        self._pairs: dict[str, tuple[tuple[str, str], WatchedPair]] = {}
        self.points: Indices = np.empty(0, dtype=np.intp)
        self.baseline: Baseline | None = None
        self.baseline_windows: dict[str, Floats] = {}
        """Whitened (rank, windows, components), by band."""
        self._adapting: _Adapting | None = None
        self._due = 0.0  # Regions whose filters are to be renewed.
        self._turn = 0
        self._course: deque[Floats] = deque(maxlen=_MOST_PIECES)

    def watch(self, points: dict[str, Indices], new: FeedbackSettings) -> None:
        """A region that has not changed keeps its filter and its smoothing."""
        old, self._settings = self._settings, new
        same_bands = (old.band, old.bands) == (new.band, new.bands)
        kept = {
            name: watched for name, watched in self.regions.items() if old.regions.get(name) == new.regions.get(name)
        }
        self.regions = {
            name: (same_bands and kept.get(name)) or WatchedRegion(found, new.regions[name])
            for name, found in points.items()
        }
        self._pairs = {
            name: self._pairs[name]
            if same_bands and name in self._pairs and old.pairs[name] == members and set(members) <= set(kept)
            else (members, WatchedPair(new.analysis_window))
            for name, members in new.pairs.items()
        }
        self.points = np.concatenate([self.points[:0], *points.values()])

    def start_over(self, intake: Intake, lead: LeadField) -> None:
        """Call it when the baseline, the bands, the lead field or the long window's past have changed."""
        self._adapting, self.baseline_windows = None, {}
        for region in self.regions.values():
            region.forget_filters()
        if self.baseline:
            whitened = lead.whitener @ self.baseline.samples
            self.baseline_windows = {
                key: band.factors_of(whitened).astype(np.float32) for key, band in intake.bands.items()
            }

    def add(self, wide: Floats) -> None:
        self._course.append(wide)

    def measure(
        self, intake: Intake, lead: LeadField, inverse: Floats, factor: Floats, verdicts: dict[str, Verdict]
    ) -> tuple[dict[str, RegionValue], dict[str, PairValue]]:
        """`inverse` is the map's P, and `factor` the main band's whitened short window."""
        pieces, self._course = self._course, deque(maxlen=_MOST_PIECES)
        if not self.regions:
            self._adapting = None
            return {}, {}
        wide = lead.whitener @ np.hstack(pieces)
        others = {key: lead.whitener @ band.short.factor() for key, band in intake.bands.items() if key != MAIN}
        elapsed = wide.shape[1] / intake.rates.working
        self._renew_filters(intake, lead, inverse, elapsed)
        windows = MapWindows({MAIN: factor, **others}, verdicts, self.baseline_windows, wide, elapsed)
        values = {name: region.measure(windows) for name, region in self.regions.items()}
        return values, {
            name: pair.measure(
                [self.regions[member] for member in members],
                [values[member] for member in members],
                windows,
                factor,
                intake.short.quadrature,
            )
            for name, (members, pair) in self._pairs.items()
        }

    def _renew_filters(self, intake: Intake, lead: LeadField, inverse: Floats, elapsed: float) -> None:
        """The regions take turns, so that no single map pays for all of them."""
        settings, regions = self._settings, list(self.regions.values())
        count, self._due = divmod(self._due + len(regions) * min(1.0, elapsed / _RENEWAL_SECONDS), 1.0)
        turns = {(self._turn + step) % len(regions) for step in range(int(count))}
        self._turn += int(count)
        for index, region in enumerate(regions):
            frozen = region.frozen and self.baseline is not None
            if region.has_filters and (frozen or index not in turns):
                continue
            self._adapting = adapting = self._adapting or _Adapting(intake, lead, settings.long_window, self.baseline)
            adapting.catch_up()
            textbook = None if frozen or settings.regularization == "auto" else inverse
            region.renew(lead, adapting.frozen if frozen else adapting.running, textbook, intake.long.scatter)
