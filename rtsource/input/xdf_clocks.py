"""Puts the markers of an XDF file on its samples' time, whatever clock each stream was on."""

import numpy as np

from rtsource.arrays import Floats

_NEAR = 11.0  # Seconds between a marker's time and its writing: ten for a late label, and one for the recorder.
_SAME_CLOCK = 2.0
_BEYOND = 60.0  # A marker this far outside the samples may still be on their clock.


def on_samples_time(stamps: Floats, written: Floats, shifts: Floats, duration: float) -> tuple[Floats, int]:
    """Returns the times, NaN where there is no telling, and how many of them are only guessed.

    `stamps` count from the first sample's. `written` are the samples' times at each marker's place in the file, NaN
    before and after them. `shifts` are what was added to the samples' timestamps, from 0 on, after each step back.
    """
    delays = written - stamps
    is_placed = np.isfinite(delays)
    by_own_steps = np.minimum(np.cumsum(np.diff(stamps, prepend=-np.inf) < -1.0), len(shifts) - 1)
    nearest = np.abs(np.nan_to_num(delays)[:, None] - shifts).argmin(axis=1)
    times = stamps + shifts[np.where(is_placed, nearest, by_own_steps)]
    is_outside = ~((times > -_BEYOND) & (times < duration + _BEYOND))
    is_off = is_placed & (np.abs(written - times) > _NEAR)
    guessed = 0
    while is_off.any():
        alike = is_off & (np.abs(delays - delays[is_off][0]) < _SAME_CLOCK)
        # Cues that are announced long before their time each have a delay of their own.
        if is_outside[alike].all() or alike.sum() >= 3:
            delay = np.median(delays[alike])
            moved = alike | (is_outside & ~is_placed & (np.abs(stamps + delay - duration / 2) < duration / 2 + _BEYOND))
            times[moved], is_outside[moved], guessed = stamps[moved] + delay, False, guessed + int(moved.sum())
        is_off &= ~alike
    return np.where(is_outside, np.nan, times), guessed
