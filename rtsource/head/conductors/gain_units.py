"""Brings a lead field from elsewhere to SI units, by the size that a head's fields have."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError

# The largest field of 1 A m at a typical point, in V, T and T/m. Real heads are within a factor of three.
_TYPICAL = {"eeg": 90.0, "mag": 8e-6, "grad": 2e-4}
# The powers of the length unit that may be in each type's numbers: none, that of Coulomb's or Biot and Savart's law,
# and one more or less for a gradient or a conductivity in that unit.
_POWERS = {"eeg": (0, 1, 2), "mag": (0, 2), "grad": (0, 2, 3)}
_MOST_RATIO_ERROR, _MOST_SIZE_ERROR = 8.0, 30.0


def in_si_units(gain: Floats, types: list[str], metres: float) -> tuple[Floats, list[str]]:
    """`gain` is (points, columns, channels), computed with lengths in a unit of `metres`. Returns notes too."""
    rows = {kind: np.array(types) == kind for kind in _TYPICAL if kind in types}
    sample = gain[:: len(gain) // 500 + 1]
    excess = {
        kind: np.median(np.abs(sample[:, :, chosen]).max(axis=(1, 2))) / _TYPICAL[kind] for kind, chosen in rows.items()
    }
    if not all(excess.values()):
        raise RtsourceError("Most of the lead field is zero; leave the points outside the head out of it.")
    factors = {kind: _nearest(1 / excess[kind], [metres**-power for power in _POWERS[kind]]) for kind in rows}
    if "mag" in rows and "grad" in rows:
        # Their ratio survives a normalisation, and it alone decides where the peaks are.
        wanted = excess["mag"] / excess["grad"]
        factors["grad"] = factors["mag"] * (ratio := _nearest(wanted, [1.0, 1 / metres]))
        if not 1 / _MOST_RATIO_ERROR < wanted / ratio < _MOST_RATIO_ERROR:
            raise RtsourceError(
                f"The lead field's gradiometers are {ratio / wanted:.2g} times as large as its magnetometers imply; "
                "compute it with them in T/m and T."
            )
    off = [kind for kind in rows if not 1 / _MOST_SIZE_ERROR < excess[kind] * factors[kind] < _MOST_SIZE_ERROR]
    if off and "eeg" in rows and len(rows) > 1:
        raise RtsourceError(
            "The lead field is not in SI units, so MEG and EEG cannot be weighed; compute it in metres."
        )
    notes = ["The lead field is normalised or not in SI units, so powers in (A m)^2 are off."] if off else []
    return gain if metres == 1 else gain * np.array([factors[kind] for kind in types]), notes


def _nearest(wanted: float, choices: list[float]) -> float:
    return min(choices, key=lambda choice: abs(np.log(choice / wanted)))
