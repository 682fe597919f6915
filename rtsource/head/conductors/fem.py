"""A head of finite elements, from surfaces or from labelled tissues."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats
from rtsource.head.cache import cached
from rtsource.head.conductors.base import Progress
from rtsource.head.conductors.bem import Layers
from rtsource.head.fem.mesh import Mesh
from rtsource.head.fem.shells import shell_mesh
from rtsource.head.fem.venant import dipole_gain, source_nodes
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import HeadSettings
from rtsource.settings.values import Tissue

CONDUCTIVITIES: dict[Tissue, float] = {
    "scalp": 0.465,
    "skull": 0.01,
    "compact_bone": 0.008,
    "spongy_bone": 0.025,
    "csf": 1.654,
    "brain": 0.33,
    "grey": 0.275,
    "white": 0.126,
    "eyes": 0.5,
    "blood": 0.6,
    "muscle": 0.16,
}
"""In S/m. They are SimNIBS's, but for a brain of one tissue."""
_METHOD = 1  # Raise it with any change to the solver, which the cache cannot see.


@dataclass(frozen=True, eq=False)
class FiniteElements:
    """All is in the head frame. The EEG is against the electrodes' average. Any MEG comes from the `layers`."""

    mesh: Callable[[], Mesh]
    conductivities: Mapping[Tissue, float]
    anisotropy: float
    scalp: Floats
    layers: Layers | None = None

    @classmethod
    def of_layers(cls, layers: Layers, settings: HeadSettings) -> "FiniteElements":
        conductivities = CONDUCTIVITIES | layers.conductivities | settings.conductivities
        csf = settings.csf_thickness / 1000
        return cls(
            lambda: shell_mesh(layers.surfaces, csf), conductivities, settings.skull_anisotropy, layers.scalp, layers
        )

    def gain(self, sensors: Sensors, points: Floats, progress: Progress) -> Floats:
        is_eeg = np.array(sensors.types) == "eeg"
        gain = np.empty((len(points), 3, len(is_eeg)), np.float32)
        if self.layers and sensors.has_meg:
            gain[:, :, ~is_eeg] = self.layers.gain(sensors.only(~is_eeg), points, lambda share: progress(0.0))
        gain[:, :, is_eeg] = self.potentials(sensors.in_head_frame()[is_eeg], points, progress)
        return gain

    def potentials(self, electrodes: Floats, points: Floats, progress: Progress = lambda share: None) -> Floats:
        """(points, 3, electrodes). The cache holds the transfer matrix, so other points take only a second."""
        from rtsource.head.fem.transfer import transfer_matrix

        nodes = source_nodes(mesh := self.mesh())
        shape = [hashlib.sha256(part.tobytes()).hexdigest() for part in (mesh.nodes, mesh.cells, mesh.labels)]
        transfer = cached(
            "transfer",
            [_METHOD, shape, repr(sorted(self.conductivities.items())), float(self.anisotropy), electrodes],
            lambda: transfer_matrix(mesh, self.conductivities, self.anisotropy, electrodes, nodes, progress),
        )
        return dipole_gain(mesh.nodes[nodes], transfer, points)

    def require_fits(self, sensors: Sensors) -> None:
        if self.layers:
            self.layers.require_fits(sensors)
