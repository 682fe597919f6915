"""A watched region in each band: its power, its change from the baseline, and its time course."""

from dataclasses import dataclass, field

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.bands import MAIN
from rtsource.feedback.region_filter import BandSplit, RegionFilter
from rtsource.frames import BandValue, Level, RegionValue
from rtsource.imaging.steps import Basis, Workings
from rtsource.imaging.virtual_sensor import RegionFields, strongest_filter
from rtsource.settings import Region


@dataclass(frozen=True)
class MapWindows:
    """What one map gives the regions, whitened: each band's short window, and the `wide` samples since the last."""

    workings: Workings
    factors: dict[str, Floats]
    wide: Floats

    @property
    def elapsed(self) -> float:
        return self.wide.shape[1] / self.workings.basis.rates.working

    def averaged(self, average: Floats, new: Floats, memory: float) -> Floats:
        """An exponential average."""
        return average + (1 - np.exp(-self.elapsed / memory)) * (new - average)


@dataclass
class RegionMemory:
    """The `smoothed` power by each band's edges, and the course's last filter `over_channels`, for its sign."""

    smoothed: dict[tuple[float, float], float] = field(default_factory=dict)
    over_channels: Floats = field(default_factory=lambda: np.empty(0))


class WatchedRegion:
    def __init__(self, points: Indices, settings: Region, memory: RegionMemory) -> None:
        self.frozen = settings.frozen
        self.memory = memory
        self._points = points
        self._smoothing = settings.smoothing
        self._basis: Basis | None = None
        self._filters: dict[str, RegionFilter] = {}
        self._before: dict[str, Floats] = {}  # The power in each of the baseline's windows.
        self.weights: Floats = np.empty(0)
        self.field: Floats = np.empty(0)
        """The virtual sensor: its whitened filter, and the field of 1 A m that it passes."""

    @property
    def sensor_fields(self) -> tuple[Floats, Floats]:
        """The (rank, fields) among which the virtual sensor's was chosen, and P times them."""
        count = self._fields.n_for_sensor
        return self._fields.basis[:, :count], self._filters[MAIN].passed[:, :count]

    def has_filters_from(self, basis: Basis) -> bool:
        return basis is self._basis

    def renew(self, basis: Basis, splits: dict[str, BandSplit], inverse: Floats | None) -> None:
        """From the `splits`, or from a textbook P if there is one."""
        if basis is not self._basis:
            self._start_on(basis)
        self._before = {}
        for band, filters in self._filters.items():
            if inverse is None:
                filters.adapt(splits[band])
            else:
                filters.use(inverse)

        weights, field = strongest_filter(self._fields, self._filters[MAIN].passed, splits[MAIN].inside)
        new, old = weights @ basis.lead.whitener, self.memory.over_channels
        # An eigenvector's sign is arbitrary: take the one whose output goes with the last filter's.
        sign = -1.0 if len(old) == len(new) and new @ basis.long.scatter @ old < 0 else 1.0
        self.memory.over_channels, self.weights, self.field = sign * new, sign * weights, sign * field

    def _start_on(self, basis: Basis) -> None:
        if self._basis is None or basis.lead is not self._basis.lead:
            self._fields = RegionFields(basis.lead, self._points)
        self._basis, self._filters = basis, {band: RegionFilter(self._fields) for band in basis.bands}
        bands = [window.band for window in basis.bands.values()]
        self.memory.smoothed = {band: power for band, power in self.memory.smoothed.items() if band in bands}

    def measure(self, windows: MapWindows) -> RegionValue:
        verdicts = windows.workings.verdicts
        outputs = {band: filters.weights @ windows.factors[band] for band, filters in self._filters.items()}
        spoiled = {band for band, output in outputs.items() if verdicts[band].spoils_region(output, self._points)}
        before = dict(self.memory.smoothed)
        values = {band: self._value(band, output, windows, band in spoiled, before) for band, output in outputs.items()}
        main, course = values.pop(MAIN), tuple((self.weights @ windows.wide).tolist())
        return RegionValue(**vars(main), bands=values, course=course, flags=("artifact",) if spoiled else ())

    def _value(
        self, band: str, outputs: Floats, windows: MapWindows, spoiled: bool, averages: dict[tuple[float, float], float]
    ) -> BandValue:
        basis, power = windows.workings.basis, float(np.sum(outputs**2))
        before = self._in_baseline(band, basis)
        if self._smoothing is None:
            return BandValue(*_level(power, before), None)
        edges = basis.bands[band].band
        smoothed = averages.get(edges, power)
        # An artifact is kept out of the average, where it would linger after its flag has gone.
        if windows.workings.judged and not spoiled:
            smoothed = float(windows.averaged(np.array(smoothed), np.array(power), self._smoothing))
            self.memory.smoothed[edges] = smoothed
        return BandValue(*_level(power, before), Level(*_level(smoothed, before)))

    def _in_baseline(self, band: str, basis: Basis) -> Floats | None:
        if band in basis.baseline_windows and band not in self._before:
            weights = self._filters[band].weights
            scale = np.abs(weights).max()
            passed = np.tensordot((weights / scale).astype(np.float32), basis.baseline_windows[band], 1).astype(float)
            self._before[band] = scale**2 * np.einsum("fwc,fwc->w", passed, passed)
        return self._before.get(band)


def _level(power: float, before: Floats | None) -> tuple[float, float | None, float | None, float | None]:
    """Power, percent, dB and z against the baseline's windows. z is of log power, which is nearer to normal."""
    if before is None or not (power > 0 and before.min() > 0):
        return power, None, None, None
    ratio, logs = power / float(before.mean()), np.log(before)
    return (
        power,
        100 * (ratio - 1),
        float(10 * np.log10(ratio)),
        float((np.log(power) - logs.mean()) / logs.std(ddof=1)),
    )
