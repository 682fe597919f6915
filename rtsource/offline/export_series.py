"""The maps to export, as an evenly spaced series that is read a map at a time."""

import logging
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError
from rtsource.formats.maps_reader import StoredMap, read_maps
from rtsource.formats.recording_reader import RunReader, is_run
from rtsource.frames import SourceSpace
from rtsource.input.xdf_chunks import is_xdf

log = logging.getLogger(__name__)

_GAP = 1.5  # Times the usual step.
_MOST_EMPTY = 0.9


@dataclass(frozen=True)
class Series:
    """`count` maps, from `start` seconds on and `step` apart."""

    space: SourceSpace
    start: float
    step: float
    count: int
    maps: Callable[[], Iterator[Floats]]


def series_of(path: Path, span: tuple[float, float], mean: bool) -> Series:
    """Of the maps between these seconds. Where maps are missing, there are ones of NaN."""
    times, first = array("d"), None
    for stored in _chosen(path, span):
        first = first or stored
        if stored.kind != first.kind or (stored.space is not first.space and stored.space.id != first.space.id):
            raise RtsourceError(
                f"The method, band or source space changes at {stored.time:.2f} s, and one file cannot hold both; "
                "export each part with --start and --stop."
            )
        times.append(stored.time)
    if first is None:
        raise RtsourceError(f"{path} has no map from {span[0]:g} to {span[1]:g} s; check --start and --stop.")
    if mean:
        values = _mean(_chosen(path, span), len(first.values))
        return Series(first.space, times[-1], 1.0, 1, lambda: iter([values]))
    step, slots = _slots(np.array(times))
    if empty := slots[-1] + 1 - len(slots):
        log.warning("%d maps are missing between the others, and are NaN in the export.", empty)
    return Series(first.space, times[0], step, int(slots[-1]) + 1, lambda: _filled(_chosen(path, span), slots))


def _chosen(path: Path, span: tuple[float, float]) -> Iterator[StoredMap]:
    maps = _of_run(path) if is_xdf(path) else read_maps(path)
    return (stored for stored in maps if span[0] <= stored.time <= span[1])


def _of_run(path: Path) -> Iterator[StoredMap]:
    if not is_run(path):
        raise RtsourceError(f"{path} was not recorded by rtsource, so it holds no maps; run `rtsource image` on it.")
    origin = RunReader(path).first_time()
    return (stored._replace(time=stored.time - origin) for stored in RunReader(path).maps())


def _mean(maps: Iterator[StoredMap], n_points: int) -> Floats:
    """Over the unflagged maps that scanned a point; a point that none did stays NaN."""
    sums, counts = np.zeros(n_points), np.zeros(n_points)
    for stored in maps:
        if not stored.flagged:
            scanned = ~np.isnan(stored.values)
            sums += np.where(scanned, stored.values, 0.0)
            counts += scanned
    if not counts.any():
        raise RtsourceError("Every map is flagged, so there is none to average; leave out --mean.")
    with np.errstate(invalid="ignore"):
        return (sums / counts).astype(np.float32)


def _slots(times: Floats) -> tuple[float, Indices]:
    """A step, and each map's place in a series with that step. No map lies over a step from its own time."""
    steps, elapsed = np.diff(times), times - times[0]
    if not len(steps):
        return 1.0, np.zeros(1, dtype=int)
    usual = np.median(steps)
    gaps = steps > _GAP * usual
    unbroken = np.arange(len(times))
    tries = [unbroken] if steps.max() <= 2.5 * usual else []  # Hops of one and of two samples are no gaps.
    if usual > 0:
        step, slots = steps[~gaps].mean(), unbroken.copy()
        for after in np.flatnonzero(gaps) + 1:
            slots[after:] += max(0, round(elapsed[after] / step) - slots[after])
        tries.append(slots)
    for slots in tries:
        step = float(elapsed[-1] / slots[-1])
        if np.abs(elapsed - step * slots).max() <= step and len(slots) >= (1 - _MOST_EMPTY) * slots[-1]:
            return step, slots
    raise RtsourceError(
        "The maps have long gaps or changes of rate, which these formats cannot show; "
        "export a part with --start and --stop, or their --mean."
    )


def _filled(maps: Iterator[StoredMap], slots: Indices) -> Iterator[Floats]:
    # A recording that is still being written may have grown since its slots were counted.
    for missing, stored in zip(np.diff(slots, prepend=-1) - 1, maps, strict=False):
        yield from [np.full_like(stored.values, np.nan)] * missing
        yield stored.values
