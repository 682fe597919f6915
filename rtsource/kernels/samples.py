"""What happens to every sample. `rows` are (samples, channels)."""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.kernels.kernel import Kernel

ABSURD = 1e12  # No unit makes a head give this; it would overflow the products.


@Kernel
def pick_channels(block: Floats, channels: Indices, out: Floats) -> None:
    """From (channels, samples) in any order of memory."""
    out[:] = block[channels].T


@Kernel
def unevenness(stamps: Floats, period: float) -> float:
    """The most by which a step from one to the next differs from the period."""
    return float(np.abs(np.diff(stamps) - period).max(initial=0.0))


@Kernel
def run_sections(sections: Floats, state: Floats, offset: Floats, rows: Floats, step: int, out: Floats) -> None:
    """Filter `rows` less the `offset`, and keep the last output of every `step`.

    `state` is (sections, 2, channels), as SciPy's, with further channels to fill a cache line.
    """
    from scipy import signal  # It takes a second, which the compiling process is spared.

    if len(rows):
        own = state[:, :, : rows.shape[1]]
        filtered, own[:] = signal.sosfilt(sections, rows - offset, axis=0, zi=own)
        out[:] = filtered[step - 1 :: step]


@Kernel
def count_unchanged(rows: Floats, last: Floats, unchanged: Indices) -> int:
    """Add to each channel's count if all its samples equal its `last` one, else reset it; and renew `last`.

    Returns the highest count; or -1, with nothing changed, if a value is NaN or absurd.
    """
    if not (np.abs(rows) < ABSURD).all():
        return -1
    unchanged[:] = np.where((rows == last).all(axis=0), unchanged + len(rows), 0)
    last[:] = rows[-1]
    return int(unchanged.max())


@Kernel
def follow_power(rows: Floats, rate: float, seconds: float, smoothed: Floats, energy: Floats, weights: Floats) -> float:
    """Move each channel's `smoothed` power toward that of `rows`, and add their `energy` in so many `seconds`.

    Returns the highest of the smoothed powers times their `weights`.
    """
    power = np.mean(rows**2, axis=0)
    smoothed += rate * (power - smoothed)
    energy += seconds * power
    return float((smoothed * weights).max())
