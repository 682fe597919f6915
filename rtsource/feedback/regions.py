"""A watched region in each band: its power, its change from the baseline, and its time course."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.bands import MAIN
from rtsource.feedback.region_filter import RegionFilter
from rtsource.feedback.splits import BandSplit
from rtsource.frames import BandValue, Level, RegionValue
from rtsource.imaging.steps import Basis, Workings
from rtsource.imaging.virtual_sensor import RegionFields, strongest_filter
from rtsource.settings import Region
from rtsource.settings.values import MAIN_BAND

_NEWS = 0.025  # From which a region's filters are worth renewing.


@dataclass(frozen=True)
class MapWindows:
    """What one map gives the regions, whitened: each band's short window, and the `wide` samples since the last."""

    workings: Workings
    factors: dict[str, Floats]
    wide: Floats

    @property
    def elapsed(self) -> float:
        return self.wide.shape[1] / self.workings.basis.rates.working

    def share(self, memory: float) -> float:
        """Of this map in an exponential average."""
        return -math.expm1(-self.elapsed / memory)


@dataclass
class RegionMemory:
    """The `smoothed` power by each band's edges, and the course's last filter `over_channels`, for its sign."""

    smoothed: dict[tuple[float, float], float] = field(default_factory=dict)
    over_channels: Floats = field(default_factory=lambda: np.empty(0))


class _Before(NamedTuple):
    """Of the power in the baseline's windows."""

    mean: float
    mean_log: float
    deviation_log: float


class WatchedRegion:
    def __init__(self, points: Indices, settings: Region, memory: RegionMemory) -> None:
        self.frozen = settings.frozen
        self.memory = memory
        self.points = points
        self._smoothing = settings.smoothing
        self._basis: Basis | None = None
        self._filters: dict[str, RegionFilter] = {}
        self._before: dict[str, _Before | None] = {}
        self.weights: Floats = np.empty(0)
        self.field: Floats = np.empty(0)
        """The virtual sensor: its whitened filter, and the field of 1 A m that it passes."""

    @property
    def sensor_fields(self) -> tuple[Floats, Floats]:
        """The (rank, fields) among which the virtual sensor's was chosen, and P times them."""
        count = self._fields.n_for_sensor
        return self._fields.basis[:, :count], self._filters[MAIN].passed[:, :count]

    def has_news(self, elapsed: float) -> bool:
        """With the `elapsed` seconds that have not passed its filters yet."""
        return any(filters.news_after(elapsed) >= _NEWS for filters in self._filters.values())

    def keeps_filters_on(self, basis: Basis) -> bool:
        """Whether they are from it, or it has only another baseline, which they do not come from."""
        if (old := self._basis) is basis:
            return True
        if old is None or self.frozen or not (basis.lead is old.lead and basis.maps_alike(old)):
            return False
        self._basis, self._before = basis, {}
        return True

    def renew(self, basis: Basis, splits: dict[str, BandSplit], inverse: Floats | None) -> None:
        """From the `splits`, or from a textbook P if there is one."""
        if basis is not self._basis:
            self._start_on(basis)
        self._before = {}
        for band, filters in self._filters.items():
            if inverse is None:
                filters.adapt(splits[band])
            else:
                filters.use(inverse, splits[band])

        weights, field = strongest_filter(self._fields, self._filters[MAIN].passed, self._filters[MAIN].in_band)
        new, old = weights @ basis.lead.whitener, self.memory.over_channels
        # An eigenvector's sign is arbitrary: take the one whose output goes with the last filter's.
        sign = -1.0 if len(old) == len(new) and new @ basis.long.scatter @ old < 0 else 1.0
        self.memory.over_channels, self.weights, self.field = sign * new, sign * weights, sign * field

    def _start_on(self, basis: Basis) -> None:
        if self._basis is None or basis.lead is not self._basis.lead:
            self._fields = RegionFields(basis.lead, self.points)
        old, settled = self._basis, {}
        if old and basis.follows(old) and (basis.baseline is old.baseline or not self.frozen):
            settled = {window.band: self._filters[key].band_weight for key, window in old.bands.items()}
        self._basis = basis
        self._filters = {
            key: RegionFilter(self._fields, settled.get(window.band)) for key, window in basis.bands.items()
        }
        bands = [window.band for window in basis.bands.values()]
        self.memory.smoothed = {band: power for band, power in self.memory.smoothed.items() if band in bands}

    def measure(
        self, windows: MapWindows, envelope: Floats, phase: Floats, ratios: dict[str, tuple[str, str]]
    ) -> RegionValue:
        verdicts = windows.workings.verdicts
        outputs = {band: filters.weights @ windows.factors[band] for band, filters in self._filters.items()}
        spoiled = {band for band, output in outputs.items() if verdicts[band].spoils_region(output, self.points)}
        before = dict(self.memory.smoothed)
        values = {band: self._value(band, output, windows, band in spoiled, before) for band, output in outputs.items()}
        main, course = values.pop(MAIN), tuple((self.weights @ windows.wide).tolist())
        powers = {band: value.power for band, value in {MAIN_BAND: main, **values}.items()}
        return RegionValue(
            **vars(main),
            bands=values,
            course=course,
            flags=("artifact",) if spoiled else (),
            envelope=tuple(envelope.tolist()),
            phase=tuple(phase.tolist()),
            ratios={
                name: powers[over] / powers[under] if powers[under] else None for name, (over, under) in ratios.items()
            },
        )

    def _value(
        self, band: str, outputs: Floats, windows: MapWindows, spoiled: bool, averages: dict[tuple[float, float], float]
    ) -> BandValue:
        basis, power = windows.workings.basis, float(np.vdot(outputs, outputs))
        self._filters[band].has_passed(power, windows.elapsed)
        before = self._in_baseline(band)
        if self._smoothing is None:
            return BandValue(*_level(power, before), None)
        edges = basis.bands[band].band
        smoothed = averages.get(edges, power)
        # An artifact is kept out of the average, where it would linger after its flag has gone.
        if windows.workings.judged and not spoiled:
            smoothed += windows.share(self._smoothing) * (power - smoothed)
            self.memory.smoothed[edges] = smoothed
        return BandValue(*_level(power, before), Level(*_level(smoothed, before)))

    def _in_baseline(self, band: str) -> _Before | None:
        assert self._basis
        if band not in self._before and (study := self._basis.studies.get(band)):
            powers = study.window_powers(self._filters[band].weights @ self._basis.lead.whitener)
            self._before[band] = None
            if powers.min() > 0:
                logs = np.log(powers)
                self._before[band] = _Before(float(powers.mean()), float(logs.mean()), logs.std(ddof=1))
        return self._before.get(band)


def _level(power: float, before: _Before | None) -> tuple[float, float | None, float | None, float | None]:
    """Power, percent, dB and z against the baseline's windows. z is of log power, which is nearer to normal."""
    if before is None or not power > 0:
        return power, None, None, None
    ratio, z = power / before.mean, (math.log(power) - before.mean_log) / before.deviation_log
    return power, 100 * (ratio - 1), 10 * math.log10(ratio), float(z)
