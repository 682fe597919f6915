"""One method over one lead field: screen, beamformer, values and peaks."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.frames import Peak, Source
from rtsource.imaging.beamformer import Beamformer
from rtsource.imaging.intake import Intake
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods.base import Method
from rtsource.imaging.patches import FACES
from rtsource.imaging.peaks import local_maxima, peaks_at
from rtsource.imaging.screen import SCREENS, Evidence, Threshold, most_directions
from rtsource.settings import Settings

_SPARE_MAXIMA = 2  # To replace those at the rim of the scan.
_FEWEST_POINTS_WORTH_PRUNING = 2000
_NO_POINTS: Indices = np.empty(0, dtype=np.intp)


class Mapped(NamedTuple):
    """A map, with the long window's whitened inverse (up to a factor) and what is known of that window."""

    values: Floats
    peaks: tuple[Peak, ...]
    sources: tuple[Source, ...]
    inverse: Floats
    regularization: float
    noise_share: float


class Scanner:
    def __init__(
        self,
        lead: LeadField,
        method: Method,
        settings: Settings,
        threshold: Threshold,
        n_components: int,
        baseline: Floats | None,
    ) -> None:
        """`n_components` is the short window's, and `baseline` a whitened covariance."""
        self._lead = lead
        self._settings = settings
        self._method = method
        self.lacks_baseline = method.reference == "baseline" and baseline is None
        reference = {"noise": np.eye(lead.rank), "baseline": baseline, None: None}[method.reference]
        self._beamformer = Beamformer(lead, settings.incremental, reference)
        self._screen = SCREENS[settings.screen](lead, threshold) if self._prunes(n_components) else None
        self._maxima = _NO_POINTS
        lead.activate(np.ones(len(lead.geometry.members), dtype=bool))

    def map(self, intake: Intake, factor: Floats, watched: Indices) -> Mapped:
        """The map of the whitened short window. `watched` points are always scanned."""
        lead = self._lead
        hidden = self._narrow(factor, intake.seen / intake.rates.working, watched)
        scan = self._beamformer.scan(intake.long, intake.pop_change(), factor, intake.regularization(lead.rank))
        values = np.full(len(lead.geometry.positions), np.nan, dtype=np.float32)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # At silent points.
            values[scan.points] = self._method.values(scan)
        values[lead.silent] = values[hidden] = np.nan
        beamformer = self._beamformer
        assert beamformer.inverse is not None
        return Mapped(
            values, self._peaks(values), (), beamformer.inverse, beamformer.regularization, beamformer.noise_share
        )

    def _narrow(self, factor: Floats, time: float, watched: Indices) -> Indices:
        """Choose the patches to scan. Returns any points in them that stay out of the map."""
        if not self._screen:
            return _NO_POINTS
        wanted, hidden = self._screen.select(Evidence(factor, time, self._maxima, self._beamformer.inverse))
        wanted[self._lead.geometry.patch_of[watched]] = True
        self._lead.activate(wanted)
        return np.setdiff1d(hidden, watched) if len(hidden) else hidden

    def _peaks(self, values: Floats) -> tuple[Peak, ...]:
        """A lesser maximum at the rim of the scan may be a slope: the next scan follows it, and it is not reported."""
        geometry, most = self._lead.geometry, self._settings.peaks
        self._maxima = local_maxima(np.abs(values) if self._method.signed else values, geometry, most + _SPARE_MAXIMA)
        around = geometry.patch_of[geometry.neighbours[:FACES, self._maxima]]
        reported = self._lead.is_active(around).all(axis=0) | (np.arange(len(self._maxima)) == 0)
        return peaks_at(self._maxima[reported][:most], values, geometry)

    def _prunes(self, n_components: int) -> bool:
        if self._settings.prune != "auto":
            return self._settings.prune == "on"
        selective = n_components <= most_directions(self._lead.rank)
        pays = len(self._lead.geometry.positions) >= _FEWEST_POINTS_WORTH_PRUNING
        return self._method.prunable and selective and pays
