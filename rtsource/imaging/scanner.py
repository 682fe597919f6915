"""One method over one lead field: screen, beamformer, values, peaks and their chance."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.loading import textbook_loading, wide_loading
from rtsource.frames import Peak, Source
from rtsource.imaging.beamformer import Beamformer
from rtsource.imaging.chance import AgainstBackground, AgainstBaseline, Chance, Gumbel
from rtsource.imaging.comparison import Comparison, PooledWindow
from rtsource.imaging.intake import Intake
from rtsource.imaging.intrusions import Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods.base import Method
from rtsource.imaging.peaks import local_maxima, peaks_at
from rtsource.imaging.scan import Scan
from rtsource.imaging.screen.screens import SCREENS, Evidence, Threshold, most_directions
from rtsource.imaging.turns import Turn
from rtsource.kernels.maxima import keep_surrounded
from rtsource.kernels.scan import place_values
from rtsource.settings.stages import ImagingSettings

_SPARE_MAXIMA = 2  # To replace those at the rim of the scan.
_FEWEST_POINTS_WORTH_PRUNING = 2000
_NO_POINTS: Indices = np.empty(0, dtype=np.intp)


class Adaptation(NamedTuple):
    """The filters' whitened P (up to a factor), and what is known of the window that they adapted to."""

    inverse: Floats
    regularization: float
    noise_share: float
    independent_samples: float


class Mapped(NamedTuple):
    """`spoiled` says whether an artifact has made the map's top peak."""

    values: Floats
    peaks: tuple[Peak, ...]
    sources: tuple[Source, ...]
    adaptation: Adaptation
    spoiled: bool
    significant_above: float | None = None
    significant_below: float | None = None


class Parts(NamedTuple):
    """What a scanner is given: a `comparison` if its method needs one, and filters that adapt to `pooled` if given.

    The `law` of a map that is nearly the same serves for the first moments.
    """

    beamformer: Beamformer
    law: Gumbel | None = None
    comparison: Comparison | None = None
    pooled: PooledWindow | None = None


class Scanner:
    def __init__(
        self,
        lead: LeadField,
        intake: Intake,
        method: Method,
        settings: ImagingSettings,
        threshold: Threshold,
        parts: Parts,
    ) -> None:
        self._lead = lead
        self._intake = intake
        self._settings = settings
        self._method = method
        self._beamformer, law, self._comparison, self._pooled = parts
        self._loading = (textbook_loading if method.physical else wide_loading)(settings)
        if self._comparison and self._pooled:
            self._loading = self._comparison.loading
        self._screen = SCREENS[settings.screen](lead, threshold) if self._prunes(intake.short.n_components) else None
        self._chance: Chance | None = None
        if self._comparison:
            self._chance = AgainstBaseline(method, intake.short.shares, law, self._comparison)
        elif not method.physical:
            self._chance = AgainstBackground(lead, method, intake.short.shares, law)
        self._shown_law: tuple[Gumbel | None, list[float]] = None, []
        self._maxima = _NO_POINTS
        self._wanted = np.ones(len(lead.geometry.members), dtype=bool)

    @property
    def parts(self) -> Parts:
        """As they are by now."""
        return Parts(self._beamformer, self._chance.last_law if self._chance else None, self._comparison, self._pooled)

    def map(self, factor: Floats, verdict: Verdict, watched: Indices, turn: Turn) -> Mapped:
        """The map of the whitened short window. `watched` points are always scanned."""
        lead, method, time = self._lead, self._method, self._intake.seen / self._intake.rates.working
        hidden = self._narrow(factor, time, watched)
        scan, adaptation = self._scan(factor, turn)
        scores = np.empty(len(lead.geometry.positions), np.float32)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # At silent points.
            place_values(np.ascontiguousarray(method.values(scan), float), scan.points, scores)
        scores[lead.silent] = scores[hidden] = np.nan
        law = (
            self._chance.law(time, self._beamformer, None if verdict.gross else factor, turn) if self._chance else None
        )

        heights, values = (np.abs(scores) if method.signed else scores).astype(float), method.shown(scores)
        points = self._reported_maxima(heights)
        peaks = peaks_at(points, heights, values, lead.geometry, law.p if law else None)
        spoiled = verdict.is_suspect and verdict.spoils_peak(self._outputs(points[:1], adaptation.inverse, factor))
        return Mapped(values, peaks, (), adaptation, spoiled, *self._significant(law))

    def _scan(self, factor: Floats, turn: Turn) -> tuple[Scan, Adaptation]:
        intake, beamformer = self._intake, self._beamformer
        if self._pooled:
            self._pooled.catch_up()
        independent_samples = (self._pooled or intake).independent_samples
        loading = self._loading.raised(self._lead.rank, independent_samples)
        steady = self._comparison.steady if self._comparison else None
        scan = beamformer.scan(self._pooled or intake.long, loading, self._wanted, factor, steady, turn)
        assert beamformer.inverse is not None
        return scan, Adaptation(
            beamformer.inverse, beamformer.regularization, beamformer.noise_share, independent_samples
        )

    def _narrow(self, factor: Floats, time: float, watched: Indices) -> Indices:
        """Choose the patches to scan. Returns any points in them that stay out of the map."""
        if not self._screen:
            return _NO_POINTS
        self._wanted, hidden = self._screen.select(Evidence(factor, time, self._maxima, self._beamformer.inverse))
        if len(watched):
            self._wanted[self._lead.geometry.patch_of[watched]] = True
        return np.setdiff1d(hidden, watched) if len(hidden) else hidden

    def _reported_maxima(self, heights: Floats) -> Indices:
        """A lesser maximum at the rim of the scan may be a slope: the next scan follows it, and it is not reported."""
        geometry, most = self._lead.geometry, self._settings.peaks
        self._maxima = local_maxima(heights, geometry, most + _SPARE_MAXIMA)
        count = keep_surrounded(
            self._maxima, geometry.faces, geometry.patch_of, self._wanted, kept := self._maxima.copy()
        )
        return kept[: min(count, most)]

    def _outputs(self, points: Indices, inverse: Floats, factor: Floats) -> Floats:
        """Of these points' filters: (filters, components)."""
        columns = self._lead.at(points).transpose(0, 2, 1).reshape(-1, self._lead.n_dims)
        return columns @ inverse[: self._lead.n_dims] @ factor

    def _significant(self, law: Gumbel | None) -> tuple[float | None, float | None]:
        if not law:
            return None, None
        if law is not self._shown_law[0]:
            self._shown_law = law, self._method.shown(law.significant * np.array([1.0, -1.0])).tolist()
        above, below = self._shown_law[1]
        return above, below if self._method.signed else None

    def _prunes(self, n_components: int) -> bool:
        if self._settings.prune != "auto":
            return self._settings.prune == "on"
        selective = n_components <= most_directions(self._lead.rank)
        pays = len(self._lead.geometry.positions) >= _FEWEST_POINTS_WORTH_PRUNING
        return self._method.prunable and selective and pays
