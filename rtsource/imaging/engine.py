"""The engine: follow a sample from `push` to a frame by reading downwards."""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.frames import Frame, Peak, Quality, RegionValue
from rtsource.imaging.beamformer import Beamformer, Scan
from rtsource.imaging.filters import CausalFilter, Rates, WideBand, band_pass
from rtsource.imaging.hops import Hops
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import method_named
from rtsource.imaging.patches import FACES
from rtsource.imaging.peaks import local_maxima
from rtsource.imaging.regions import scalar_power
from rtsource.imaging.screen import PAPERS_THRESHOLD, SCREENS, Evidence, Threshold, most_directions
from rtsource.imaging.windows import Change, ExponentialWindow, ShortWindow, SlidingWindow
from rtsource.settings import Settings

# In independent samples per dimension of the data:
_WARM = 2.0  # the warm-up ends,
_AMPLE = 5.0  # and the loading is down to the one in the settings.

_SPARE_MAXIMA = 2  # To replace those at the rim of the scan.
_FEWEST_POINTS_WORTH_PRUNING = 2000


class Engine:
    """Turns (channels, samples) chunks in SI units into frames. Any chunking gives the same frames."""

    def __init__(
        self, lead: LeadField, sfreq: float, settings: Settings, threshold: Threshold = PAPERS_THRESHOLD
    ) -> None:
        self.settings = settings
        self.regions: dict[str, Indices] = {}
        self._method = method_named(settings.method)
        self._rates = rates = Rates.plan(sfreq, settings)
        n_channels = lead.whitener.shape[1]

        sections = band_pass(settings.band, rates.working)
        short_length = max(2, round(settings.short_window * rates.working))
        long_length = max(short_length, round(settings.long_window * rates.working))
        long_window = SlidingWindow if settings.forgetting == "sliding" else ExponentialWindow
        self._hops = Hops(rates, settings.rate)
        self._wide_band = WideBand(rates, settings.mains, n_channels)
        self._in_band = CausalFilter(sections, n_channels)
        self._long = long_window(n_channels, long_length)
        self._short = ShortWindow(n_channels, short_length, sections, settings.exact)
        self._seen = 0  # Working samples in the windows' past.
        self._changes: list[Change] | None = []  # Of the long window, since the last map.

        self._geometry = lead.geometry
        self._lead = lead
        self._beamformer = Beamformer(self._lead, settings.incremental)
        self._screen = SCREENS[settings.screen](lead, threshold) if self._prunes() else None
        self._maxima: Indices = np.empty(0, dtype=np.intp)
        self._hidden: Indices = np.empty(0, dtype=np.intp)
        self._seq = 0  # Counts the maps that fall due, so a skipped one leaves a gap.

    @property
    def n_components(self) -> int:
        """The samples that the short window is reduced to."""
        return self._short.n_components

    def push(self, samples: Floats, timestamps: Floats, newest_only: bool = False) -> list[Frame]:
        """Take in every sample. Return the frames that fall due, or just the last of them."""
        frames = []
        hops = self._hops.split(samples, timestamps)
        for index, (block, timestamp) in enumerate(hops, start=1):
            self._take_in(block)
            if self._seen < self._short.length:
                continue
            self._seq += 1
            if index == len(hops) or not newest_only:
                frames.append(self._image(timestamp))
        return frames

    def _take_in(self, block: Floats) -> None:
        wide = self._wide_band(block)
        self._seen += wide.shape[1]
        self._short.add(self._in_band(wide))
        for start in range(0, wide.shape[1], self._long.length):
            self._note(self._long.add(wide[:, start : start + self._long.length]))

    def _note(self, change: Change) -> None:
        """Collect changes for the next map, until starting from scratch is the cheaper way."""
        if self._changes is not None:
            self._changes.append(change)
            if sum(len(change.signs) for change in self._changes) > max(16, self._lead.n_dims // 2):
                self._changes = None

    def _image(self, timestamp: float) -> Frame:
        lead = self._lead
        factor = lead.whitener @ self._short.factor()
        self._narrow_scan(factor)

        samples_per_dimension = self._long.count * self._rates.independent_share / lead.rank
        regularization = self.settings.regularization * max(1.0, np.sqrt(_AMPLE / samples_per_dimension))
        change = Change.joined(self._changes) if self._changes else None
        self._changes = []
        scan = self._beamformer.scan(self._long, change, factor, regularization)

        values = np.full(len(self._geometry.positions), np.nan, dtype=np.float32)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # At silent points.
            values[scan.points] = self._method.values(scan, self.settings)
        values[lead.silent] = values[self._hidden] = np.nan

        warming_up = samples_per_dimension < _WARM and self._seen < self._long.length
        return Frame(
            seq=self._seq,
            timestamp=timestamp,
            source_space=self._geometry.space.id,
            method=self.settings.method,
            unit=self._method.unit,
            band=self.settings.band,
            values=values,
            peaks=self._peaks(values),
            regions=self._region_values(scan),
            quality=Quality(
                flags=("warming_up",) if warming_up else (),
                rank=lead.rank,
                scanned=1 - np.count_nonzero(np.isnan(values)) / len(values),
                regularization=self._beamformer.regularization,
            ),
        )

    def _narrow_scan(self, factor: Floats) -> None:
        if not self._screen:
            return
        watched = np.concatenate([np.empty(0, dtype=np.intp), *self.regions.values()])
        evidence = Evidence(factor, self._seen / self._rates.working, self._maxima, self._beamformer.inverse)
        wanted, self._hidden = self._screen.select(evidence)
        wanted[self._geometry.patch_of[watched]] = True
        if len(self._hidden):
            self._hidden = np.setdiff1d(self._hidden, watched)
        self._lead.activate(wanted)

    def _peaks(self, values: Floats) -> tuple[Peak, ...]:
        """A maximum at the rim of the scan may be a slope: the next scan follows it, and it is not reported."""
        geometry = self._geometry
        self._maxima = local_maxima(values, geometry, self.settings.peaks + _SPARE_MAXIMA)
        around = geometry.patch_of[geometry.neighbours[:FACES, self._maxima]]
        inner = self._maxima[self._lead.is_active(around).all(axis=0)][: self.settings.peaks]
        return tuple(Peak(tuple(geometry.positions[point].tolist()), float(values[point])) for point in inner)

    def _region_values(self, scan: Scan) -> dict[str, RegionValue]:
        if not self.regions:
            return {}
        place = np.empty(len(self._geometry.positions), dtype=np.intp)
        place[scan.points] = np.arange(len(scan.points))
        return {
            name: RegionValue(float(scalar_power(scan.at(place[points])).mean()))
            for name, points in self.regions.items()
        }

    def _prunes(self) -> bool:
        if self.settings.prune != "auto":
            return self.settings.prune == "on"
        selective = self._short.n_components <= most_directions(self._lead.rank)
        pays = len(self._geometry.positions) >= _FEWEST_POINTS_WORTH_PRUNING
        return self._method.prunable and selective and pays
