"""The head model: sensors, source points, and the lead field between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.head.forward import Progress, by_point, sphere_gain
from rtsource.head.names import places_of
from rtsource.head.sensors import Sensors, choose_sensors
from rtsource.head.sphere import fit_sphere
from rtsource.settings import Settings


@dataclass(frozen=True)
class HeadModel:
    """The sensors and the (points, 3) source positions. Making one is quick; its `gain` may not be."""

    sensors: Sensors
    positions: Floats
    notes: tuple[str, ...]
    gain: Callable[[Progress], Floats]
    """Gives (points, columns, channels): the field of 1 A m."""

    @property
    def n_orientations(self) -> int:
        """MEG is blind to a radial current in a sphere, and nearly so in a real head."""
        return 3 if self.sensors.has_eeg else 2


def head_model(declared: mne.Info, settings: Settings, forward: mne.Forward | None = None) -> HeadModel:
    if forward is None and settings.forward:
        with reading(settings.forward, "forward solution"):
            forward = mne.read_forward_solution(settings.forward, verbose="error")
    if forward is not None:
        return _from_forward(declared, settings, forward)
    sensors = choose_sensors(declared, settings)
    sphere, notes = fit_sphere(sensors, settings)
    positions = sphere.grid(settings.grid / 1000)
    return HeadModel(sensors, positions, (*sensors.notes, *notes), partial(sphere_gain, sensors, sphere, positions))


def _from_forward(declared: mne.Info, settings: Settings, forward: mne.Forward) -> HeadModel:
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        raise RtsourceError("The forward solution is not in the head frame; make it with mne.make_forward_solution.")
    modelled = forward["sol"]["row_names"]
    sensors = choose_sensors(declared, settings, modelled)
    rows = places_of(sensors.names, modelled, "The forward solution")
    _require_same_compensation(sensors, forward)
    gain = np.ascontiguousarray(by_point(forward)[:, :, rows], dtype=np.float32)
    return HeadModel(sensors, np.array(forward["source_rr"], dtype=float), sensors.notes, lambda _: gain)


def _require_same_compensation(sensors: Sensors, forward: mne.Forward) -> None:
    data, model = (_grade(info) for info in (sensors.info, forward["info"]))
    if sensors.has_meg and data != model:
        raise RtsourceError(
            f"The data has CTF compensation grade {data} and the forward solution grade {model}; "
            "make the forward solution from a recording of the same grade."
        )


def _grade(info: mne.Info) -> int:
    """MNE keeps the grade in the upper bits of the coil type."""
    return max(int(channel["coil_type"]) >> 16 for channel in info["chs"])
