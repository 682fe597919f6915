"""The head model: sensors, source points, and the lead field between them."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.frames import SourceSpace
from rtsource.head import template
from rtsource.head.conductors.base import Conductor, Progress
from rtsource.head.conductors.bem import bem_head
from rtsource.head.conductors.fem import FiniteElements
from rtsource.head.conductors.gain_units import in_si_units
from rtsource.head.conductors.imported import Imported, Precomputed, compensation_grade, from_mne, read_lead_field
from rtsource.head.conductors.sphere import fit_sphere
from rtsource.head.conductors.tissues import tissue_head
from rtsource.sensors.coils import rigid_transform
from rtsource.sensors.names import places_of
from rtsource.sensors.selection import Sensors, choose_sensors
from rtsource.settings.stages import HeadSettings
from rtsource.settings.values import Transform

_MEG_BY_BEM = "Finite elements give only EEG lead fields, so the MEG's is from the inner skull's BEM."


@dataclass(frozen=True)
class HeadModel:
    """Making one is quick; its `gain` may not be."""

    sensors: Sensors
    space: SourceSpace
    notes: tuple[str, ...]
    conductor: Conductor
    normals: Floats | None = None

    @property
    def n_orientations(self) -> int:
        """MEG is blind to a radial current in a sphere, and nearly so in a real head."""
        return 3 if self.sensors.has_eeg else 2

    def gain(self, progress: Progress = lambda share: None) -> Floats:
        """(points, columns, channels): the field of 1 A m."""
        gain = self.conductor.gain(self.sensors, self.space.positions, progress)
        return gain if self.normals is None or gain.shape[1] == 1 else self.normals[:, None].astype(np.float32) @ gain

    def moved(self, device_to_head: Transform) -> "HeadModel":
        """The same head and points, at another place in the helmet."""
        if isinstance(self.conductor, Precomputed) or not self.sensors.has_meg:
            raise RtsourceError("A head position applies only to MEG whose lead field rtsource computes itself.")
        info = self.sensors.info.copy()
        info["dev_head_t"] = mne.Transform("meg", "head", rigid_transform(device_to_head))
        sensors = replace(self.sensors, info=info)
        self.conductor.require_fits(sensors)
        return replace(self, sensors=sensors)


def head_model(declared: mne.Info, settings: HeadSettings, forward: mne.Forward | None = None) -> HeadModel:
    if forward is not None:
        return _from_imported(declared, settings, from_mne(forward, settings))
    if settings.forward:
        return _from_imported(declared, settings, read_lead_field(settings.forward, settings))
    sensors = choose_sensors(declared, settings)
    if settings.tissues:
        elements, space, normals, said = tissue_head(sensors, settings)
        return HeadModel(sensors, space, (*sensors.notes, *said), elements, normals)
    if settings.bem or settings.head == "template":
        layers, space, normals = bem_head(sensors, settings)
        if settings.solver == "bem":
            return HeadModel(sensors, space, sensors.notes, layers, normals)
        conductor = FiniteElements.of_layers(layers, settings) if sensors.has_eeg else layers
        return HeadModel(sensors, space, (*sensors.notes, *[_MEG_BY_BEM] * sensors.has_meg), conductor, normals)
    sphere, notes = fit_sphere(sensors, settings)
    space = SourceSpace(sphere.grid(settings.grid / 1000), template.fit_to_mni(sphere.cap()), anatomy="sphere")
    return HeadModel(sensors, space, (*sensors.notes, *notes), sphere)


def _from_imported(declared: mne.Info, settings: HeadSettings, imported: Imported) -> HeadModel:
    sensors = choose_sensors(declared, settings, imported.channels)
    if sensors.has_meg and imported.grade not in (None, grade := compensation_grade(sensors.info)):
        raise RtsourceError(
            f"The data has CTF compensation grade {grade} and the forward solution grade {imported.grade}; "
            "make the forward solution from a recording of the same grade, and give that recording with --info."
        )
    rows = places_of(sensors.names, imported.channels, "The lead field")
    space = imported.space
    if space.to_mni is None:
        space = replace(space, to_mni=template.fit_to_mni(sensors.scalp_points()))
    gain, notes = in_si_units(imported.gain[:, :, rows], sensors.types, imported.metres)
    conductor = Precomputed(np.ascontiguousarray(gain, dtype=np.float32))
    return HeadModel(sensors, space, (*sensors.notes, *imported.notes, *notes), conductor, imported.normals)
