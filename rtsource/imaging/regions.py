"""A virtual sensor for each watched region and band: its power, its change from baseline, its time course."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rtsource.arrays import Floats, Indices
from rtsource.frames import BandValue, Level, RegionValue
from rtsource.imaging.bands import MAIN
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.windows import leading_count

# Whatever of a source lies outside these fields lets the filter cancel it, and the more so the stronger it is.
_FIELD_ENERGY, _MOST_FIELDS = 0.997, 12
_DIMENSIONS_A_FIELD = 16  # With more fields, few channels would let the neighbours in.


@dataclass(frozen=True)
class Moment:
    """What one map gives the regions. Arrays are whitened, and by band where they are in a dict.

    `factors` are the short windows, `baselines` (rank, windows, components), and `wide` the newest samples.
    `elapsed` is the seconds since the last map.
    """

    inverse: Floats
    factors: dict[str, Floats]
    baselines: dict[str, Floats]
    wide: Floats
    elapsed: float
    trusted: bool

    def averaged(self, average: Floats | None, new: Floats, memory: float) -> Floats:
        """An exponential average. An artifact is kept out: it would linger after its flag has gone."""
        if average is None:
            return new
        return average + (1 - np.exp(-self.elapsed / memory)) * (new - average) if self.trusted else average


class VirtualSensor:
    """The unit-gain filter for the field, among those that a region can make, with the most lasting in-band power.

    Choosing within the region's fields, not among its points, finds a source that lies between the points.
    """

    def __init__(self, smoothing: float | None, memory: float) -> None:
        self._smoothing = smoothing
        self._memory = memory
        self._lasting: Floats | None = None
        self._smoothed: Floats | None = None
        self.weights: Floats = np.empty(0)
        self.field: Floats = np.empty(0)

    def measure(self, fields: Floats, passed: Floats, strength: float, moment: Moment, band: str) -> BandValue:
        """`fields` are (rank, K) orthonormal, `passed` is P times them, and `strength` the length of 1 A m's field."""
        factor = moment.factors[band]
        gain = fields.T @ passed
        # As the output of K unit-gain filters, which does not change with the scale of P.
        outputs = np.linalg.solve(gain, passed.T @ factor)
        latest = outputs @ outputs.T
        # The first window gets one map's weight like any other, or it would rule the choice for seconds.
        first = latest * min(1.0, 0.05 / self._memory)
        self._lasting = first if self._lasting is None else moment.averaged(self._lasting, latest, self._memory)
        direction = _best_direction(gain @ self._lasting @ gain, gain)
        self.field = strength * fields @ direction
        self.weights = passed @ direction / (strength * direction @ gain @ direction)

        power = float(np.sum((self.weights @ factor) ** 2))
        before = None
        if (windows := moment.baselines.get(band)) is not None:
            before = np.sum(np.tensordot(self.weights.astype(np.float32), windows, 1).astype(float) ** 2, axis=1)
        return BandValue(*_level(power, before), self._smooth(power, moment, before))

    def _smooth(self, power: float, moment: Moment, before: Floats | None) -> Level | None:
        if self._smoothing is None:
            return None
        self._smoothed = moment.averaged(self._smoothed, np.array(power), self._smoothing)
        return Level(*_level(float(self._smoothed), before))


def _best_direction(power: Floats, gain: Floats) -> Floats:
    direction = lapack.dsygv(power, gain)[1][:, -1]
    return direction / np.linalg.norm(direction)


def best_filter(fields: Floats, passed: Floats, in_band: Floats) -> Floats:
    """A virtual sensor's weights, up to a factor, chosen on these samples alone."""
    outputs = passed.T @ in_band
    return passed @ _best_direction(outputs @ outputs.T, fields.T @ passed)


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


class WatchedRegion:
    def __init__(self, points: Indices, smoothing: float | None, memory: float) -> None:
        self.points = points
        self._sensors: dict[str, VirtualSensor] = defaultdict(lambda: VirtualSensor(smoothing, memory))
        self._lead: LeadField | None = None
        self._filter: Floats = np.empty(0)  # Over the channels.
        self.weights: Floats = np.empty(0)
        self.field: Floats = np.empty(0)
        """The main band's whitened filter, and the field of 1 A m that it passes."""

    def measure(self, lead: LeadField, moment: Moment, scatter: Floats) -> RegionValue:
        """`scatter` is the long window's, over the channels."""
        if lead is not self._lead:
            self._lead = lead
            self._sensors.clear()
            self._fields, self._strength = region_fields(lead, self.points)
        passed = moment.inverse @ self._fields
        values = {}
        for band in moment.factors:
            values[band] = self._sensors[band].measure(self._fields, passed, self._strength, moment, band)

        sensor = self._sensors[MAIN]
        new = sensor.weights @ lead.whitener
        # An eigenvector's sign is arbitrary: take the one whose output goes with the last filter's.
        sign = -1.0 if len(self._filter) and new @ scatter @ self._filter < 0 else 1.0
        self._filter, self.weights, self.field = sign * new, sign * sensor.weights, sign * sensor.field
        main = values.pop(MAIN)
        return RegionValue(**vars(main), bands=values, course=tuple((self.weights @ moment.wide).tolist()))


def region_fields(lead: LeadField, points: Indices) -> tuple[Floats, float]:
    """The few orthonormal fields (rank, K) that span a region's lead field, and the length of a typical 1 A m's."""
    columns, strengths = lead.at(points)
    flat = (columns * strengths[:, None]).transpose(1, 0, 2).reshape(lead.n_dims, -1).astype(float)
    energies, axes = np.linalg.eigh(flat @ flat.T)
    count = min(
        leading_count(energies[::-1], _FIELD_ENERGY), _MOST_FIELDS, max(lead.k, lead.rank // _DIMENSIONS_A_FIELD)
    )
    fields = np.zeros((lead.rank, count))
    fields[: lead.n_dims] = axes[:, : -count - 1 : -1]
    return fields, float(np.sqrt(np.mean(strengths**2)))
