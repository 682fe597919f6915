"""Boundary-element heads, the subject's or the template's, with a grid or a cortex inside."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.frames import SourceSpace
from rtsource.head import template
from rtsource.head.brain import in_brain
from rtsource.head.conductors.base import Progress
from rtsource.head.conductors.mne_gain import mne_gain
from rtsource.head.mri import read_trans, scanner_frame
from rtsource.head.points import given_points, grid_over, read_source_space
from rtsource.head.template import Surface
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import HeadSettings
from rtsource.settings.values import Tissue

# Nearer to the inner skull than this, a BEM's fields are inexact.
_GRID_MARGIN, _CORTEX_MARGIN = 0.005, 0.002
_MOST_MISFIT = 0.01
_TISSUES: tuple[Tissue, ...] = ("scalp", "skull", "brain")


@dataclass(frozen=True)
class Layers:
    """Outermost first, in the head frame."""

    surfaces: list[Surface]

    @property
    def scalp(self) -> Floats:
        """Or the inner skull, if that is all there is."""
        return self.surfaces[0]["rr"]

    @property
    def conductivities(self) -> dict[Tissue, float]:
        return {tissue: float(own["sigma"]) for tissue, own in zip(_TISSUES[::-1], self.surfaces[::-1], strict=False)}

    def gain(self, sensors: Sensors, points: Floats, progress: Progress) -> Floats:
        content = (surface[part] for surface in self.surfaces for part in ("rr", "tris", "sigma"))
        return mne_gain(sensors, points, content, self.for_mne, progress)

    def for_mne(self, layered: bool) -> mne.bem.ConductorModel:
        """MEG needs only the inner skull."""
        return mne.make_bem_solution(self.surfaces if layered else self.surfaces[-1:], verbose="error")

    def depth(self, points: Floats, layer: int = -1) -> Floats:
        """How far inside a surface each point lies; negative outside."""
        surface = self.surfaces[layer]
        nearest = KDTree(surface["rr"]).query(points, k=3)[1]
        return np.einsum("pnx,pnx->pn", surface["rr"][nearest] - points[:, None], surface["nn"][nearest]).min(axis=1)

    def require_fits(self, sensors: Sensors) -> None:
        if sensors.has_meg and self.depth(sensors.coil_positions(), layer=-1).max() > 0:
            raise RtsourceError("MEG sensors lie inside the skull; check trans and device_to_head.")

    def grid(self, spacing: float) -> Floats:
        points = grid_over(self.surfaces[-1]["rr"], spacing)
        return points[self.depth(points) > _GRID_MARGIN]


def bem_head(sensors: Sensors, settings: HeadSettings) -> tuple[Layers, SourceSpace, Floats | None]:
    """The layers, the source points, and their normals if orientations are fixed."""
    if settings.bem and settings.trans:
        to_mri = read_trans(settings.trans)
        layers = _in_head_frame(_read_surfaces(settings.bem, sensors), to_mri, settings)
        _require_on_scalp(layers, sensors)
        scalp = layers.surfaces[0]["rr"] if len(layers.surfaces) == 3 else sensors.scalp_points()
        to_mni = template.fit_to_mni(scalp[scalp[:, 2] > 0])
    else:
        to_mni = to_mri = template.fit_to_mni(sensors.scalp_points())
        layers = _in_head_frame(template.template_layers(), to_mri, settings)
    layers.require_fits(sensors)

    vertices, normals, parts = (), None, []
    if settings.source_space:
        parts = read_source_space(settings)
        positions, normals, vertices = given_points(parts, to_mri, lambda own: layers.depth(own) > _CORTEX_MARGIN)
    else:
        positions = layers.grid(settings.grid / 1000)
        if not settings.bem:
            positions = positions[in_brain(apply_trans(to_mni, positions))]
    to_scanner = scanner_frame(to_mri, parts, settings.bem) if settings.bem else None
    space = SourceSpace(positions, to_mni, to_mri, "subject" if settings.bem else "template", vertices, to_scanner)
    return layers, space, normals if settings.orientation == "fixed" else None


def _read_surfaces(path: Path, sensors: Sensors) -> list[Surface]:
    with reading(path, "BEM"):
        surfaces = sorted(mne.read_bem_surfaces(path, verbose="error"), key=lambda surface: -surface["id"])
    if surfaces[-1]["id"] != FIFF.FIFFV_BEM_SURF_ID_BRAIN or (sensors.has_eeg and len(surfaces) != 3):
        raise RtsourceError(f"{path} lacks layers; give a BEM with the inner skull, and with all three for EEG.")
    return surfaces


def _in_head_frame(surfaces: list[Surface], to_mri: Floats, settings: HeadSettings) -> Layers:
    """MNE is told that this is the MRI's frame, since it takes no transform that scales."""
    moved = (
        {key: surface[key] for key in ("id", "tris")}
        | {"sigma": settings.conductivities.get(tissue, surface["sigma"])}
        | {"rr": apply_trans(np.linalg.inv(to_mri), surface["rr"]), "coord_frame": FIFF.FIFFV_COORD_MRI}
        for surface, tissue in zip(surfaces, _TISSUES[-len(surfaces) :], strict=True)
    )
    return Layers([mne.surface.complete_surface_info(surface, verbose="error") for surface in moved])


def _require_on_scalp(layers: Layers, sensors: Sensors) -> None:
    points = sensors.scalp_points()
    if len(layers.surfaces) == 3 and len(points):
        misfit = np.median(np.abs(layers.depth(points, layer=0)))
        if misfit > _MOST_MISFIT:
            raise RtsourceError(
                f"The electrodes or head shape lie {1e3 * misfit:.0f} mm off the BEM's scalp; "
                "check that bem and trans are this subject's."
            )
