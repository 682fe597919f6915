"""The reference load: a Vectorview at 1 kHz, two sources, and a grid of a chosen size."""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from rtsource.head.conductors.sphere import Sphere
from simulators.synthetic import LEFT, RIGHT, simulate

SFREQ = 1000


def grid_for(points):
    """The spacing in mm that gives at least this many points in the simulated head."""
    spacing = round(brentq(lambda mm: len(Sphere().grid(mm / 1000)) - points, 2, 30, xtol=0.005), 2)
    return next(mm for mm in np.arange(spacing + 0.02, 2, -0.01) if len(Sphere().grid(mm / 1000)) >= points).round(2)


@cache
def reference_data(seconds, with_sources=True):
    sources = [{"name": "left", "position": LEFT}, {"name": "right", "position": RIGHT, "frequency": 11.3}]
    return simulate("vectorview", seconds, SFREQ, sources=sources if with_sources else [])


def eight_regions():
    """In a ring under the crown."""
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    centers = [[0.04 * float(np.cos(angle)), 0.04 * float(np.sin(angle)), 0.075] for angle in angles]
    return {f"region {index}": {"center": center, "radius": 0.015} for index, center in enumerate(centers)}
