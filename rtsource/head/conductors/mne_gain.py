"""Lead fields from MNE, as (points, columns, channels) float32."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.cache import cached
from rtsource.head.conductors.base import Progress
from rtsource.sensors.selection import Sensors

_POINTS_AT_ONCE = 500


def mne_gain(
    sensors: Sensors,
    positions: Floats,
    content: Iterable[Any],
    conductor: Callable[[bool], mne.bem.ConductorModel],
    progress: Progress,
) -> Floats:
    """`content` is all that the conductor's fields depend on. `conductor` is told whether there is EEG."""
    key = [mne.__version__, positions, *content, *_geometry_of(sensors.info)]
    return cached("lead-field", key, lambda: _compute(sensors, conductor(sensors.has_eeg), positions, progress))


def _geometry_of(info: mne.Info) -> Iterator[Any]:
    yield [(channel["kind"], channel["coil_type"]) for channel in info["chs"]]
    yield [channel["loc"] for channel in info["chs"]]
    yield info["dev_head_t"]["trans"] if info["dev_head_t"] else ()
    for compensation in info["comps"]:
        yield info.ch_names
        yield from (compensation["data"][part] for part in ("row_names", "col_names", "data"))


def _compute(sensors: Sensors, conductor: mne.bem.ConductorModel, positions: Floats, progress: Progress) -> Floats:
    gain = np.empty((len(positions), 3, len(sensors.names)), dtype=np.float32)
    # For a BEM, MNE prepares the sensors anew in every call.
    step = _POINTS_AT_ONCE if conductor["is_sphere"] else 4 * _POINTS_AT_ONCE
    for start in range(0, len(positions), step):
        progress(start / len(positions))
        points = positions[start : start + step]
        upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": upward}, verbose="error")
        forward = mne.make_forward_solution(
            sensors.info, None, space, conductor, meg=sensors.has_meg, eeg=sensors.has_eeg, verbose="error"
        )
        if forward["nsource"] < len(points):
            raise RtsourceError("Source points lie outside the inner skull; check that its surface is closed.")
        rows = [forward["sol"]["row_names"].index(name) for name in sensors.names]
        gain[start : start + len(points)] = by_point(forward)[:, :, rows]
    progress(1.0)
    return gain


def by_point(forward: mne.Forward) -> Floats:
    solution = forward["sol"]["data"]
    return solution.T.reshape(forward["nsource"], -1, len(solution))
