"""Two watched regions together: laterality, and what their correlation does to a beamformer (Sekihara 2002)."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.feedback.regions import MapWindows, WatchedRegion
from rtsource.frames import Level, PairValue, RegionValue

LIKELY_CANCELLATION = 0.7  # From here on a filter loses half a source's power (equation 25).
_LEAST_DETERMINANT = 1e-3


class WatchedPair:
    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._cross: Floats | None = None

    def measure(
        self,
        regions: list[WatchedRegion],
        values: list[RegionValue],
        windows: MapWindows,
        factor: Floats,
        quadrature: Floats,
    ) -> PairValue:
        """`factor` is the whitened short window, and `quadrature` shifts its components by a quarter cycle."""
        first, second = values
        laterality = _laterality(first, second), _laterality(first.smoothed, second.smoothed)
        bands = {band: _laterality(value, second.bands[band]) for band, value in first.bands.items()}
        weights = np.array([region.weights for region in regions])
        leakage = weights @ np.transpose([region.field for region in regions])
        if abs(np.linalg.det(leakage)) < _LEAST_DETERMINANT:  # The two filters see the same source.
            return PairValue(*laterality, bands, None, None, None, None)

        retrieving = retrieve(leakage, weights)
        outputs = retrieving @ factor
        powers = np.einsum("sc,sc->s", outputs, outputs)
        cross = np.array([*powers, outputs[0] @ outputs[1], outputs[0] @ quadrature @ outputs[1]])
        if not (first.flags or second.flags):
            self._cross = windows.averaged(self._cross, cross, self._memory)
        cross = cross if self._cross is None else self._cross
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


def _laterality(first: Level | None, second: Level | None) -> float | None:
    """With a baseline, each side counts against its own, which evens out their depths."""
    if first is None or second is None:
        return None
    one, other = first.power, second.power
    if first.percent is not None and second.percent is not None:
        one, other = 100 + first.percent, 100 + second.percent
    return (one - other) / (one + other) if one + other > 0 else None
