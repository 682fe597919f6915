"""Two watched regions together: laterality, and what their correlation does to a beamformer (Sekihara 2002)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.bands import MAIN
from rtsource.feedback.regions import MapWindows, WatchedRegion
from rtsource.frames import Level, PairValue, RegionValue

LIKELY_CANCELLATION = 0.7  # From here on a filter loses half a source's power (equation 25).
_LEAST_DETERMINANT = 1e-3
_MOST_NOISE_GAIN = 1.5


@dataclass
class PairMemory:
    """The averaged powers and cross terms of the two sources, in this band."""

    band: tuple[float, float] | None = None
    cross: Floats | None = None


class WatchedPair:
    def __init__(self, memory: PairMemory) -> None:
        self.memory = memory

    def measure(self, regions: list[WatchedRegion], values: list[RegionValue], windows: MapWindows) -> PairValue:
        first, second = values
        laterality = _laterality(first, second), _laterality(first.smoothed, second.smoothed)
        bands = {band: _laterality(value, second.bands[band]) for band, value in first.bands.items()}
        weights = np.array([region.weights for region in regions])
        leakage = weights @ np.transpose([region.field for region in regions])
        if abs(np.linalg.det(leakage)) < _LEAST_DETERMINANT:  # The two filters see the same source.
            return PairValue(*laterality, bands, None, None, None, None)

        plain = retrieve(leakage, weights)
        retrieving = np.array([_blind_to(regions[1 - at], regions[at], plain[at]) for at in (0, 1)])
        outputs, basis = retrieving @ windows.factors[MAIN], windows.workings.basis
        powers, quadrature = np.einsum("sc,sc->s", outputs, outputs), basis.bands[MAIN].short.quadrature
        cross = np.array([*powers, outputs[0] @ outputs[1], outputs[0] @ quadrature @ outputs[1]])
        average = self.memory.cross if self.memory.band == basis.settings.band else None
        if windows.workings.judged and not (first.flags or second.flags):
            # Only ratios count, so it starts from zero, which gives the first window no more weight than the next.
            before = np.zeros(4) if average is None else average
            average = before + windows.share(basis.settings.analysis_window) * (cross - before)
            self.memory = PairMemory(basis.settings.band, average)
        cross = cross if average is None else average
        in_phase, shifted = cross[2:] / np.sqrt(cross[0] * cross[1])
        one, other = (tuple(course) for course in (retrieving @ windows.wide).tolist())
        coherence = min(1.0, float(in_phase**2 + shifted**2))
        return PairValue(
            *laterality, bands, float(in_phase), coherence, (float(powers[0]), float(powers[1])), (one, other)
        )


def retrieve(leakage: Floats, outputs: Floats) -> Floats:
    """Equation 32, which undoes each source's leakage into the other's filter.

    The paper estimates the leakage from equation 27, whose magnitude loses the sign and assumes no loading.
    Here it is w'l itself, which is equation 20 where those assumptions hold, and right where they do not.
    """
    return np.linalg.solve(leakage, outputs)


def _blind_to(other: WatchedRegion, own: WatchedRegion, plain: Floats) -> Floats:
    """The same retrieval against every field that the other region can make, since its source's is only estimated.

    For regions so close that this would amplify the noise, it is the `plain` one.
    """
    fields, passed = other.sensor_fields
    weights = np.vstack([own.weights, passed.T])
    with suppress(np.linalg.LinAlgError):
        blind = retrieve(weights @ np.column_stack([own.field, fields]), weights)[0]
        if np.linalg.norm(blind) < _MOST_NOISE_GAIN * np.linalg.norm(plain):
            return blind
    return plain


def _laterality(first: Level | None, second: Level | None) -> float | None:
    """With a baseline, each side counts against its own, which evens out their depths."""
    if first is None or second is None:
        return None
    one, other = first.power, second.power
    if first.percent is not None and second.percent is not None:
        one, other = 100 + first.percent, 100 + second.percent
    return (one - other) / (one + other) if one + other > 0 else None
