"""Lead fields from MNE, as (points, columns, channels) float32."""

from collections.abc import Callable, Iterator
from typing import Any

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.head.cache import cached
from rtsource.head.sensors import Sensors
from rtsource.head.sphere import Sphere

Progress = Callable[[float], None]
"""Told the share of the work that is done."""

_POINTS_AT_ONCE = 500


def sphere_gain(sensors: Sensors, sphere: Sphere, positions: Floats, progress: Progress) -> Floats:
    content = [mne.__version__, sphere.center, sphere.radius, positions, *_geometry_of(sensors.info)]
    return cached(
        "lead-field",
        content,
        lambda: _compute(sensors, sphere.conductor(sensors.has_eeg), positions, progress),
    )


def _geometry_of(info: mne.Info) -> Iterator[Any]:
    yield [(channel["kind"], channel["coil_type"]) for channel in info["chs"]]
    yield [channel["loc"] for channel in info["chs"]]
    yield info["dev_head_t"]["trans"] if info["dev_head_t"] else ()
    for compensation in info["comps"]:
        yield info.ch_names
        yield from (compensation["data"][part] for part in ("row_names", "col_names", "data"))


def _compute(sensors: Sensors, conductor: mne.bem.ConductorModel, positions: Floats, progress: Progress) -> Floats:
    gain = np.empty((len(positions), 3, len(sensors.names)), dtype=np.float32)
    for start in range(0, len(positions), _POINTS_AT_ONCE):
        progress(start / len(positions))
        points = positions[start : start + _POINTS_AT_ONCE]
        upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": upward}, verbose="error")
        forward = mne.make_forward_solution(
            sensors.info, None, space, conductor, meg=sensors.has_meg, eeg=sensors.has_eeg, verbose="error"
        )
        rows = [forward["sol"]["row_names"].index(name) for name in sensors.names]
        gain[start : start + len(points)] = by_point(forward)[:, :, rows]
    progress(1.0)
    return gain


def by_point(forward: mne.Forward) -> Floats:
    solution = forward["sol"]["data"]
    return solution.T.reshape(forward["nsource"], -1, len(solution))
