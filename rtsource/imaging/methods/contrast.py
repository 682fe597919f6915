"""The short window R against the baseline R0, both through the same filters, down as well as up."""

from functools import partial

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scan import Scan
from rtsource.kernels import forms
from rtsource.kernels.scan import extreme_ratios
from rtsource.settings.stages import ImagingSettings
from rtsource.settings.values import CHANGE_UNITS, Change


def relative(change: Change, ratio: Floats) -> Floats:
    """A ratio of powers, in percent or else in dB."""
    return 100 * (ratio - 1) if change == "percent" else 10 * np.log10(ratio)


def difference(scan: Scan) -> Floats:
    """SAM's pseudo-T: w'(R - R0)w / w'Cw, summed over orientations."""
    return np.einsum("ijp,ijp->p", forms.inverse(scan.response), scan.power - scan.control)


def most_changed(scan: Scan) -> Floats:
    """w'Rw / w'R0w along the orientation in which it is farthest from 1, by factor."""
    least, most = extreme_ratios(scan.power, scan.control)
    return np.where(least * most < 1, least, most)


def z_score(slope: float, scan: Scan) -> Floats:
    """That ratio as a normal deviate, along the orientation in which it is least likely by chance.

    A short window's power falls to a third by chance far more often than it trebles, so a map in dB would peak at
    such falls. The cube root evens out the two tails (Wilson and Hilferty's transform of chi-squared).
    """
    least, most = extreme_ratios(scan.power, scan.control).astype(np.float32)
    third = (8 - least - most) / 6  # The two cube roots sum to more than 2 just if their product exceeds this.
    ratio = np.where(least * most > third * third * third, most, least)
    return slope * (np.copysign(np.exp(np.log(np.abs(ratio)) / 3), ratio) - 1)  # `cbrt` takes five times longer.


def method(settings: ImagingSettings) -> Method:
    contrast = partial(Method, prunable=False, control="baseline", signed=True)
    change, unit = settings.change, CHANGE_UNITS[settings.change]
    if change == "difference":
        return contrast(difference, unit)
    independent_samples = max(2.0, 2 * (settings.band[1] - settings.band[0]) * settings.short_window)
    slope = float(np.sqrt(4.5 * independent_samples))
    if change == "auto":
        return contrast(partial(z_score, slope), "z", discounts_steady=True)
    return contrast(partial(z_score, slope), unit, shown=lambda z: relative(change, (1 + z / slope).clip(1e-3) ** 3))
