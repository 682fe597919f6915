"""MUSIC, RAP-MUSIC and TRAP-MUSIC (Ilmoniemi and Sarvas 2019, sections 7.2 to 7.5)."""

from functools import partial

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.subspace import MOST_SOURCES, Subspace, outside_of
from rtsource.imaging.peaks import local_maxima
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings.stages import ImagingSettings


def step(space: Subspace, truncate: bool, found: Floats, taken: list[int]) -> tuple[Floats, int, Floats]:
    """Equations 7.34 to 7.37: with `truncate`, the signal subspace loses a dimension for each source found."""
    outside = outside_of(found)
    remaining = np.linalg.svd(outside @ space.signal, full_matrices=False)[0]
    if truncate:
        remaining = remaining[:, : max(1, remaining.shape[1] - len(taken))]
    return space.localise(outside @ remaining @ remaining.T @ outside, outside, taken)


def from_peaks(space: Subspace, values: Floats) -> Estimate:
    """For a search that is not recursive: its map's maxima, for as long as they count as sources."""
    maxima = local_maxima(values, space.snapshot.lead.geometry, MOST_SOURCES).tolist()

    def next_maximum(found: Floats, taken: list[int]) -> tuple[Floats, int, Floats]:
        point = maxima[min(len(taken), len(maxima) - 1)]
        return values, point, space.fields(point)

    return space.estimate(values, space.search(next_maximum)[1])


def plain(snapshot: Snapshot) -> Estimate:
    space = Subspace(snapshot)
    return from_peaks(space, step(space, False, space.signal[:, :0], [])[0])


def recursive(truncate: bool, snapshot: Snapshot) -> Estimate:
    space = Subspace(snapshot)
    return space.estimate(*space.search(partial(step, space, truncate), most=space.signal.shape[1])[:2])


def method(settings: ImagingSettings) -> SlowMethod:
    estimate = plain if settings.method == "music" else partial(recursive, settings.method == "trap-music")
    return SlowMethod(estimate, unit="squared subspace correlation", most_rate=2)
