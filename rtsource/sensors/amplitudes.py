"""Whether the samples' size agrees with their declared unit."""

import numpy as np

from rtsource.arrays import Floats

# Wide enough for averages and for unshielded rooms, and still narrower than one step of 1,000 either way.
_PLAUSIBLE = {"eeg": (1e-7, 3e-3, "V"), "mag": (2e-15, 1e-8, "T"), "grad": (5e-14, 1e-7, "T/m")}


def unit_warnings(samples: Floats, types: list[str]) -> list[str]:
    """From a second or so of (channels, samples) that should be in SI units."""
    warnings = []
    with np.errstate(invalid="ignore", over="ignore"):
        # By the median, since an amplifier's offset comes and goes with its first and last samples.
        spreads = 1.5 * np.median(np.abs(samples - np.median(samples, axis=1, keepdims=True)), axis=1)
    for kind, (least, most, unit) in _PLAUSIBLE.items():
        alive = spreads[(np.array(types) == kind) & (spreads > 0)]
        if len(alive) and not least < (typical := np.median(alive)) < most:
            amount = "little" if typical < most else "much"
            warnings.append(
                f"The {kind} channels vary by {typical:.1g} {unit}, too {amount} for a head, "
                f"so their declared unit is likely wrong; give the true one as units.{kind}."
            )
    return warnings
