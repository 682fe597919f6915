"""Runs a slow method on a snapshot."""

import numpy as np

from rtsource.frames import Analysis
from rtsource.imaging.methods.base import SlowMethod
from rtsource.imaging.peaks import local_maxima, peaks_at
from rtsource.imaging.snapshot import Snapshot


def analyse(snapshot: Snapshot, name: str, method: SlowMethod, timestamp: float, flags: tuple[str, ...]) -> Analysis:
    geometry, settings = snapshot.lead.geometry, snapshot.settings
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # At silent points.
        estimate = method.estimate(snapshot)
        values = estimate.values.astype(np.float32)
    values[snapshot.lead.silent] = np.nan
    peaks = peaks_at(local_maxima(values, geometry, settings.peaks), values, values, geometry)
    return Analysis(
        timestamp, geometry.space.id, name, method.unit, settings.band, flags, values, peaks, estimate.sources
    )
