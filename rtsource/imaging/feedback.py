"""The watched regions as a whole, with the baseline that they are measured against."""

from collections import deque

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.frames import PairValue, RegionValue
from rtsource.imaging.bands import MAIN
from rtsource.imaging.baseline import Baseline
from rtsource.imaging.intake import Intake
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.pairs import WatchedPair
from rtsource.imaging.regions import Moment, WatchedRegion
from rtsource.settings import Settings

_MOST_PIECES = 200  # Of the time course, if maps are skipped for long.


class Feedback:
    def __init__(self) -> None:
        self.regions: dict[str, WatchedRegion] = {}
        self._pairs: dict[str, tuple[tuple[str, str], WatchedPair]] = {}
        self.points: Indices = np.empty(0, dtype=np.intp)
        self.baseline: Baseline | None = None
        self._windows: dict[str, Floats] = {}
        self._course: deque[Floats] = deque(maxlen=_MOST_PIECES)

    def watch(self, points: dict[str, Indices], old: Settings, new: Settings) -> None:
        """A region that has not changed keeps its filter and its smoothing."""
        same_bands = (old.band, old.bands) == (new.band, new.bands)
        kept = {
            name: watched for name, watched in self.regions.items() if old.regions.get(name) == new.regions.get(name)
        }
        self.regions = {
            name: (same_bands and kept.get(name))
            or WatchedRegion(found, new.regions[name].smoothing, new.long_window / 2)
            for name, found in points.items()
        }
        self._pairs = {
            name: self._pairs[name]
            if same_bands and name in self._pairs and old.pairs[name] == members and set(members) <= set(kept)
            else (members, WatchedPair(new.analysis_window))
            for name, members in new.pairs.items()
        }
        self.points = np.concatenate([self.points[:0], *points.values()])

    def whiten_baseline(self, intake: Intake, lead: LeadField) -> None:
        """Call it when the baseline, the bands or the lead field have changed."""
        self._windows = {}
        if self.baseline:
            whitened = lead.whitener @ self.baseline.samples
            self._windows = {key: band.factors_of(whitened).astype(np.float32) for key, band in intake.bands.items()}

    def baseline_covariance(self) -> Floats | None:
        """Whitened, in the main band."""
        if not self._windows:
            return None
        windows = self._windows[MAIN]
        flat = windows.reshape(len(windows), -1).astype(float)
        return flat @ flat.T / windows.shape[1]

    def add(self, wide: Floats) -> None:
        self._course.append(wide)

    def measure(
        self, intake: Intake, lead: LeadField, inverse: Floats, factor: Floats
    ) -> tuple[dict[str, RegionValue], dict[str, PairValue]]:
        """`factor` is the main band's whitened short window."""
        pieces, self._course = self._course, deque(maxlen=_MOST_PIECES)
        if not self.regions:
            return {}, {}
        wide = lead.whitener @ np.hstack(pieces)
        others = {key: lead.whitener @ band.short.factor() for key, band in intake.bands.items() if key != MAIN}
        elapsed = wide.shape[1] / intake.rates.working
        moment = Moment(inverse, {MAIN: factor, **others}, self._windows, wide, elapsed, not intake.holds_artifact)
        values = {name: region.measure(lead, moment, intake.long.scatter) for name, region in self.regions.items()}
        return values, {
            name: pair.measure(
                [self.regions[member] for member in members],
                [values[member] for member in members],
                moment,
                factor,
                intake.short.quadrature,
            )
            for name, (members, pair) in self._pairs.items()
        }
