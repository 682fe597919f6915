"""Watched regions: which points they hold, and their power."""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError
from rtsource.imaging import forms
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.patches import Geometry
from rtsource.settings import Region


def points_in(name: str, region: Region, geometry: Geometry) -> Indices:
    """The points inside the sphere, or the nearest one if it falls between them."""
    distances = np.linalg.norm(geometry.positions - region.center, axis=1)
    if distances.min() > max(region.radius, geometry.spacing):
        raise RtsourceError(
            f"The region {name!r} holds no source point, the nearest being {1e3 * distances.min():.0f} mm from "
            "its center; give center and radius in metres, in the head frame."
        )
    return np.flatnonzero(distances <= max(region.radius, distances.min()))


def scalar_power(scan: Scan) -> Floats:
    """Unit-gain power in (A m)^2, along each point's orientation of best long-window signal to noise."""
    orientation = forms.best_direction(forms.identity(*scan.gain.shape[1:]), scan.gain)
    moment = ((orientation / scan.strengths) ** 2).sum(axis=0)
    return forms.along(scan.power, orientation) * moment / forms.along(scan.gain, orientation) ** 2
