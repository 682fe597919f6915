"""A spherical head, and the grid of source points inside it."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.sensors import MEG_TYPES, Sensors
from rtsource.settings import Settings

_FEWEST_SHAPE_POINTS = 8
_PLAUSIBLE_RADII = (0.05, 0.13)
_BRAIN = 0.88  # Of the scalp's radius: just inside MNE's innermost layer, at 0.9.
_FLOOR = -0.5  # Of the radius, from the centre: below it is the neck.


@dataclass(frozen=True)
class Sphere:
    """The scalp, in metres in the head frame."""

    center: tuple[float, float, float] = (0.0, 0.0, 0.04)
    radius: float = 0.09

    def conductor(self, layered: bool) -> mne.bem.ConductorModel:
        return mne.make_sphere_model(self.center, self.radius if layered else None, verbose="error")

    def grid(self, spacing: float) -> Floats:
        """Half a step off the centre, where MEG sees nothing, and the same on the left as on the right."""
        steps = np.ceil(self.radius / spacing)
        axis = (np.arange(-steps, steps) + 0.5) * spacing
        offsets = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
        inside = np.linalg.norm(offsets, axis=1) < _BRAIN * self.radius
        return self.center + offsets[inside & (offsets[:, 2] > _FLOOR * self.radius)]


def fit_sphere(sensors: Sensors, settings: Settings) -> tuple[Sphere, list[str]]:
    """The sphere from the settings, else through the electrodes or head shape, else a typical one."""
    notes = []
    points = _scalp_points(sensors)
    if settings.sphere:
        sphere = Sphere(settings.sphere[:3], settings.sphere[3])
    elif len(points) >= _FEWEST_SHAPE_POINTS:
        sphere = _through(points)
    else:
        sphere = Sphere()
        notes.append("The data has no head shape, so a sphere of 90 mm at (0, 0, 40) mm is used.")
    if not _PLAUSIBLE_RADII[0] <= sphere.radius <= _PLAUSIBLE_RADII[1]:
        raise RtsourceError(
            f"The head's radius comes out as {sphere.radius:.3g} m; give positions and sphere in metres."
        )
    if sensors.has_meg:
        _require_inside_helmet(sphere, sensors)
    return sphere, notes


def _scalp_points(sensors: Sensors) -> Floats:
    info = sensors.info
    electrodes = [info["chs"][index]["loc"][:3] for index, kind in enumerate(sensors.types) if kind == "eeg"]
    digitised: dict[int, list[Floats]] = {FIFF.FIFFV_POINT_EXTRA: [], FIFF.FIFFV_POINT_EEG: []}
    for point in info["dig"] or ():
        if point["kind"] in digitised and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
            digitised[point["kind"]].append(point["r"])
    shape, cap = digitised.values()
    points = np.array(electrodes or (shape if len(shape) >= _FEWEST_SHAPE_POINTS else cap)).reshape(-1, 3)
    on_face = (points[:, 2] < 0) & (points[:, 1] > 0)
    return points if electrodes else points[~on_face]


def _through(points: Floats) -> Sphere:
    """Least squares on |p|^2 = 2 p.c + (r^2 - |c|^2)."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    *center, rest = np.linalg.lstsq(design, (points**2).sum(axis=1))[0].tolist()
    return Sphere((center[0], center[1], center[2]), float(np.sqrt(rest + np.dot(center, center))))


def _require_inside_helmet(sphere: Sphere, sensors: Sensors) -> None:
    info = sensors.info
    coils = [info["chs"][index]["loc"][:3] for index, kind in enumerate(sensors.types) if kind in MEG_TYPES]
    distances = np.linalg.norm(mne.transforms.apply_trans(info["dev_head_t"], coils) - sphere.center, axis=1)
    if distances.min() < _BRAIN * sphere.radius or np.median(distances) > 2 * sphere.radius:
        raise RtsourceError(
            f"The MEG sensors lie {1e3 * distances.min():.0f} to {1e3 * distances.max():.0f} mm from the centre of "
            f"a head of radius {1e3 * sphere.radius:.0f} mm; check their unit and device_to_head, or set sphere."
        )
