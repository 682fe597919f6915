"""The engine: follow a sample from `push` to a frame by reading downwards."""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.frames import Frame, Peak, Quality, RegionValue
from rtsource.imaging.beamformer import Beamformer, Scan
from rtsource.imaging.continuity import Continuity
from rtsource.imaging.filters import Rates
from rtsource.imaging.hops import Hops
from rtsource.imaging.intake import WARM, Intake
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import method_for
from rtsource.imaging.patches import FACES
from rtsource.imaging.peaks import local_maxima
from rtsource.imaging.regions import scalar_power
from rtsource.imaging.screen import PAPERS_THRESHOLD, SCREENS, Evidence, Threshold, most_directions
from rtsource.settings import Settings

_AMPLE = 5.0  # Independent samples a dimension at which the loading is down to the one in the settings.
_SPARE_MAXIMA = 2  # To replace those at the rim of the scan.
_FEWEST_POINTS_WORTH_PRUNING = 2000
_NO_POINTS: Indices = np.empty(0, dtype=np.intp)


class Engine:
    """Turns (channels, samples) chunks in SI units into frames. Any chunking gives the same frames."""

    def __init__(
        self, lead: LeadField, sfreq: float, settings: Settings, threshold: Threshold = PAPERS_THRESHOLD
    ) -> None:
        self.settings = settings
        self.regions: dict[str, Indices] = {}
        self._method = method_for(settings)
        self._threshold = threshold
        self._geometry = lead.geometry
        self._rates = Rates.plan(sfreq, settings)
        self.continuity = Continuity(sfreq, settings.max_gap)
        self._hops = Hops(self._rates, settings.rate)
        self.intake = Intake(lead.model.kinds, self._rates, settings)
        self._seq = 0  # Counts the maps that fall due, so a skipped one leaves a gap.
        self.use(lead)

    def use(self, lead: LeadField) -> None:
        """Go on with another lead field for the same points and channels. The windows stay."""
        self.lead = lead
        self._beamformer = Beamformer(
            lead, self.settings.incremental, np.eye(lead.rank) if self._method.reference else None
        )
        self._screen = SCREENS[self.settings.screen](lead, self._threshold) if self._prunes() else None
        self._maxima = self._hidden = _NO_POINTS

    def push(self, samples: Floats, timestamps: Floats, newest_only: bool = False) -> list[Frame]:
        """Take in every sample. Return the frames that fall due, or just the last of them."""
        frames = []
        for run, interruption in self.continuity.runs(timestamps):
            if interruption:
                self._hops = Hops(self._rates, self.settings.rate)
                self.intake.restart(interruption)
            hops = self._hops.split(samples[:, run], timestamps[run])
            for index, (block, timestamp) in enumerate(hops, start=1):
                self.intake.take(block)
                if self.intake.ready:
                    self._seq += 1
                    if not newest_only or (index == len(hops) and run.stop == len(timestamps)):
                        frames.append(self._image(timestamp))
        return frames

    def _image(self, timestamp: float) -> Frame:
        intake = self.intake
        if not np.array_equal(intake.channels.usable, self.lead.usable):
            self.use(self.lead.with_only(intake.channels.usable))
        lead = self.lead
        factor = lead.whitener @ intake.short.factor()
        self._narrow_scan(factor)

        samples_per_dimension = intake.long.count * self._rates.independent_share / lead.rank
        regularization = self.settings.regularization * max(1.0, np.sqrt(_AMPLE / samples_per_dimension))
        scan = self._beamformer.scan(intake.long, intake.pop_change(), factor, regularization)

        values = np.full(len(self._geometry.positions), np.nan, dtype=np.float32)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # At silent points.
            values[scan.points] = self._method.values(scan)
        values[lead.silent] = values[self._hidden] = np.nan

        flags = {
            "warming_up": samples_per_dimension < WARM and intake.long.held < intake.long.length,
            "artifact": intake.holds_artifact,
        }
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
                flags=tuple(flag for flag, holds in flags.items() if holds),
                rank=lead.rank,
                scanned=1 - int(np.count_nonzero(np.isnan(values))) / len(values),
                regularization=float(self._beamformer.regularization),
                bad_channels={lead.model.names[index]: why for index, why in intake.channels.faults.items()},
            ),
        )

    def _narrow_scan(self, factor: Floats) -> None:
        if not self._screen:
            return
        watched = np.concatenate([_NO_POINTS, *self.regions.values()])
        evidence = Evidence(factor, self.intake.seen / self._rates.working, self._maxima, self._beamformer.inverse)
        wanted, self._hidden = self._screen.select(evidence)
        wanted[self._geometry.patch_of[watched]] = True
        if len(self._hidden):
            self._hidden = np.setdiff1d(self._hidden, watched)
        self.lead.activate(wanted)

    def _peaks(self, values: Floats) -> tuple[Peak, ...]:
        """A maximum at the rim of the scan may be a slope: the next scan follows it, and it is not reported."""
        geometry = self._geometry
        self._maxima = local_maxima(values, geometry, self.settings.peaks + _SPARE_MAXIMA)
        around = geometry.patch_of[geometry.neighbours[:FACES, self._maxima]]
        inner = self._maxima[self.lead.is_active(around).all(axis=0)][: self.settings.peaks]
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
        selective = self.intake.short.n_components <= most_directions(self.lead.rank)
        pays = len(self._geometry.positions) >= _FEWEST_POINTS_WORTH_PRUNING
        return self._method.prunable and selective and pays
