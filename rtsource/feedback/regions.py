"""A watched region in each band: its power, its change from the baseline, and its time course."""

from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.covariance.bands import MAIN
from rtsource.feedback.region_filter import BandSplit, RegionFilter
from rtsource.frames import BandValue, Level, RegionValue
from rtsource.imaging.intrusions import Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.virtual_sensor import RegionFields, strongest_filter
from rtsource.settings import Region


@dataclass(frozen=True)
class MapWindows:
    """What one map gives the regions. Arrays are whitened, and by band where they are in a dict.

    `factors` are the short windows, `baselines` (rank, windows, components), and `wide` the newest samples.
    `elapsed` is the seconds since the last map.
    """

    factors: dict[str, Floats]
    verdicts: dict[str, Verdict]
    baselines: dict[str, Floats]
    wide: Floats
    elapsed: float

    def averaged(self, average: Floats | None, new: Floats, memory: float) -> Floats:
        """An exponential average."""
        return new if average is None else average + (1 - np.exp(-self.elapsed / memory)) * (new - average)


class WatchedRegion:
    def __init__(self, points: Indices, settings: Region) -> None:
        self.points = points
        self.frozen = settings.frozen
        self._smoothing = settings.smoothing
        self._smoothed: dict[str, Floats] = {}
        self._lead: LeadField | None = None
        self._filters: dict[str, RegionFilter] = {}
        self._before: dict[str, Floats] = {}  # The power in each of the baseline's windows.
        self._over_channels: Floats = np.empty(0)
        self.weights: Floats = np.empty(0)
        self.field: Floats = np.empty(0)
        """The virtual sensor: its whitened filter, and the field of 1 A m that it passes."""

    def forget_filters(self) -> None:
        self._filters, self._before = {}, {}

    @property
    def has_filters(self) -> bool:
        return bool(self._filters)

    def renew(self, lead: LeadField, splits: dict[str, BandSplit], inverse: Floats | None, scatter: Floats) -> None:
        """From the `splits`, or from a textbook P if there is one. `scatter` is the long window's, over channels."""
        if lead is not self._lead:
            self._lead, self._fields = lead, RegionFields(lead, self.points)
        self._filters = self._filters or {band: RegionFilter(self._fields) for band in splits}
        self._before = {}
        for band, filters in self._filters.items():
            if inverse is None:
                filters.adapt(splits[band])
            else:
                filters.use(inverse)

        weights, field = strongest_filter(self._fields, self._filters[MAIN].passed, splits[MAIN].inside)
        new = weights @ lead.whitener
        # An eigenvector's sign is arbitrary: take the one whose output goes with the last filter's.
        sign = -1.0 if len(self._over_channels) and new @ scatter @ self._over_channels < 0 else 1.0
        self._over_channels, self.weights, self.field = sign * new, sign * weights, sign * field

    def measure(self, windows: MapWindows) -> RegionValue:
        outputs = {band: filters.weights @ windows.factors[band] for band, filters in self._filters.items()}
        spoiled = {
            band for band, output in outputs.items() if windows.verdicts[band].spoils_region(output, self.points)
        }
        values = {band: self._value(band, output, windows, band in spoiled) for band, output in outputs.items()}
        main, course = values.pop(MAIN), tuple((self.weights @ windows.wide).tolist())
        return RegionValue(**vars(main), bands=values, course=course, flags=("artifact",) if spoiled else ())

    def _value(self, band: str, outputs: Floats, windows: MapWindows, spoiled: bool) -> BandValue:
        if band in windows.baselines and band not in self._before:
            weights = self._filters[band].weights
            scale = np.abs(weights).max()
            passed = np.tensordot((weights / scale).astype(np.float32), windows.baselines[band], 1).astype(float)
            self._before[band] = scale**2 * np.einsum("fwc,fwc->w", passed, passed)
        power, before = float(np.sum(outputs**2)), self._before.get(band)
        if self._smoothing is None:
            return BandValue(*_level(power, before), None)
        # An artifact is kept out of the average, where it would linger after its flag has gone.
        if not spoiled:
            self._smoothed[band] = windows.averaged(self._smoothed.get(band), np.array(power), self._smoothing)
        return BandValue(*_level(power, before), Level(*_level(float(self._smoothed.get(band, power)), before)))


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
