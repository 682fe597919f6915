"""A spherical head, and the grid of source points inside it."""

from dataclasses import dataclass

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.conductors.base import Progress
from rtsource.head.conductors.mne_gain import mne_gain
from rtsource.sensors.selection import Sensors
from rtsource.sensors.shapes import sphere_through
from rtsource.settings.stages import HeadSettings

_OPM_COILS = range(8000, 9000)  # In MNE's numbering.
_PLAUSIBLE_RADII = (0.05, 0.13)
_BRAIN = 0.88  # Of the scalp's radius: just inside MNE's innermost layer, at 0.9.
_FLOOR = -0.5  # Of the radius, from the centre: below it is the neck.


@dataclass(frozen=True)
class Sphere:
    """The scalp, in metres in the head frame."""

    center: tuple[float, float, float] = (0.0, 0.0, 0.04)
    radius: float = 0.09

    def gain(self, sensors: Sensors, points: Floats, progress: Progress) -> Floats:
        return mne_gain(sensors, points, (self.center, self.radius), self.for_mne, progress)

    def require_fits(self, sensors: Sensors) -> None:
        if not sensors.has_meg:
            return
        distances = np.linalg.norm(sensors.coil_positions() - self.center, axis=1)
        if distances.min() < _BRAIN * self.radius or np.median(distances) > 2 * self.radius:
            raise RtsourceError(
                f"The MEG sensors lie {1e3 * distances.min():.0f} to {1e3 * distances.max():.0f} mm from the centre of "
                f"a head of radius {1e3 * self.radius:.0f} mm; check their unit and device_to_head, or set sphere."
            )

    def cap(self) -> Floats:
        """Points on the part that a real scalp follows."""
        azimuth, height = (grid.ravel() for grid in np.meshgrid(np.arange(12) * np.pi / 6, np.linspace(-0.1, 0.95, 6)))
        ring = np.sqrt(1 - height**2)
        return self.center + self.radius * np.column_stack([ring * np.cos(azimuth), ring * np.sin(azimuth), height])

    def for_mne(self, layered: bool) -> mne.bem.ConductorModel:
        return mne.make_sphere_model(self.center, self.radius if layered else None, verbose="error")

    def grid(self, spacing: float) -> Floats:
        """Half a step off the centre, where MEG sees nothing, and the same on the left as on the right."""
        steps = np.ceil(self.radius / spacing)
        axis = (np.arange(-steps, steps) + 0.5) * spacing
        offsets = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
        inside = np.linalg.norm(offsets, axis=1) < _BRAIN * self.radius
        return self.center + offsets[inside & (offsets[:, 2] > _FLOOR * self.radius)]


def fit_sphere(sensors: Sensors, settings: HeadSettings) -> tuple[Sphere, list[str]]:
    """The sphere from the settings, else through the electrodes or head shape, else a typical one."""
    notes = []
    points = sensors.scalp_points()
    if settings.sphere:
        sphere = Sphere(settings.sphere[:3], settings.sphere[3])
    elif len(points):
        sphere = _through(points)
    elif all(channel["coil_type"] in _OPM_COILS for channel in sensors.info["chs"]):
        helmet = _through(coils := sensors.coil_positions())
        sphere = Sphere(helmet.center, float(np.linalg.norm(coils - helmet.center, axis=1).min()))
        notes.append("The data has no head shape, so the sphere is the largest that fits inside the OPMs.")
    else:
        sphere = Sphere()
        notes.append("The data has no head shape, so a sphere of 90 mm at (0, 0, 40) mm is used.")
    if not _PLAUSIBLE_RADII[0] <= sphere.radius <= _PLAUSIBLE_RADII[1]:
        raise RtsourceError(
            f"The head's radius comes out as {sphere.radius:.3g} m; give positions and sphere in metres."
        )
    sphere.require_fits(sensors)
    return sphere, notes


def _through(points: Floats) -> Sphere:
    center, radius = sphere_through(points)
    return Sphere(tuple(center.tolist()), radius)
