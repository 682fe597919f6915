"""Boundary-element heads, the subject's or the template's, with a grid or a cortex inside."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
from rtsource.head.mri import scanner_frame, vertex_numbers
from rtsource.head.template import Surface
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import HeadSettings

# Nearer to the inner skull than this, a BEM's fields are inexact.
_GRID_MARGIN, _CORTEX_MARGIN = 0.005, 0.002
_MOST_MISFIT = 0.01


@dataclass(frozen=True)
class Layers:
    """Outermost first, in the head frame."""

    surfaces: list[Surface]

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
        brain = self.surfaces[-1]["rr"]
        first, last = np.floor(brain.min(axis=0) / spacing), np.ceil(brain.max(axis=0) / spacing)
        axes = [(np.arange(start, stop) + 0.5) * spacing for start, stop in zip(first, last, strict=True)]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        return points[self.depth(points) > _GRID_MARGIN]


def bem_head(sensors: Sensors, settings: HeadSettings) -> tuple[Layers, SourceSpace, Floats | None]:
    """The layers, the source points, and their normals if orientations are fixed."""
    if settings.bem and settings.trans:
        to_mri = _read_trans(settings.trans)
        layers = _in_head_frame(_read_surfaces(settings.bem, sensors), to_mri)
        _require_on_scalp(layers, sensors)
        scalp = layers.surfaces[0]["rr"] if len(layers.surfaces) == 3 else sensors.scalp_points()
        to_mni = template.fit_to_mni(scalp[scalp[:, 2] > 0])
    else:
        to_mni = to_mri = template.fit_to_mni(sensors.scalp_points())
        layers = _in_head_frame(template.template_layers(), to_mri)
    layers.require_fits(sensors)

    vertices, normals, parts = (), None, []
    if settings.source_space:
        positions, normals, vertices = _given_points(parts := _read_source_space(settings), to_mri, layers)
    else:
        positions = layers.grid(settings.grid / 1000)
        if not settings.bem:
            positions = positions[in_brain(apply_trans(to_mni, positions))]
    to_scanner = scanner_frame(to_mri, parts, settings.bem) if settings.bem else None
    space = SourceSpace(positions, to_mni, to_mri, "subject" if settings.bem else "template", vertices, to_scanner)
    return layers, space, normals if settings.orientation == "fixed" else None


def _read_trans(path: Path) -> Floats:
    with reading(path, "coregistration"):
        transform = mne.read_trans(path, verbose="error")
    frames = (transform["from"], transform["to"])
    if set(frames) != {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
        raise RtsourceError(f"{path} is no transform between head and MRI; give the coregistration's -trans.fif.")
    return transform["trans"] if frames[0] == FIFF.FIFFV_COORD_HEAD else np.linalg.inv(transform["trans"])


def _read_surfaces(path: Path, sensors: Sensors) -> list[Surface]:
    with reading(path, "BEM"):
        surfaces = sorted(mne.read_bem_surfaces(path, verbose="error"), key=lambda surface: -surface["id"])
    if surfaces[-1]["id"] != FIFF.FIFFV_BEM_SURF_ID_BRAIN or (sensors.has_eeg and len(surfaces) != 3):
        raise RtsourceError(f"{path} lacks layers; give a BEM with the inner skull, and with all three for EEG.")
    return surfaces


def _in_head_frame(surfaces: list[Surface], to_mri: Floats) -> Layers:
    """MNE is told that this is the MRI's frame, since it takes no transform that scales."""
    moved = (
        {key: surface[key] for key in ("id", "sigma", "tris")}
        | {"rr": apply_trans(np.linalg.inv(to_mri), surface["rr"]), "coord_frame": FIFF.FIFFV_COORD_MRI}
        for surface in surfaces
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


def _read_source_space(settings: HeadSettings) -> list[Surface]:
    assert settings.source_space
    if settings.source_space.casefold() == "cortex" and not settings.bem:
        return template.template_cortex()
    with reading(path := Path(settings.source_space), "source space"):
        parts = mne.read_source_spaces(path, verbose="error")
    if any(part["coord_frame"] != FIFF.FIFFV_COORD_MRI for part in parts):
        raise RtsourceError(f"{path} is not in the MRI's frame; give one from mne.setup_source_space.")
    if settings.orientation == "fixed" and parts.kind == "volume":
        raise RtsourceError(f'{path} is a volume, which has no normals; set orientation = "free".')
    return parts


def _given_points(parts: list[Surface], to_mri: Floats, layers: Layers) -> tuple[Floats, Floats, Any]:
    to_head = np.linalg.inv(to_mri)
    positions, normals, vertices = [], [], []
    for part in parts:
        points = apply_trans(to_head, part["rr"][part["vertno"]])
        inside = layers.depth(points) > _CORTEX_MARGIN
        if inside.mean() < 0.5:
            raise RtsourceError("Most of the source space lies outside the skull; give one of the same subject.")
        positions.append(points[inside])
        normals.append(apply_trans(to_head, part["nn"][part["vertno"][inside]], move=False))
        vertices.append(part["vertno"][inside])
    directions = np.vstack(normals)
    return (
        np.vstack(positions),
        directions / np.linalg.norm(directions, axis=1, keepdims=True),
        vertex_numbers(parts, vertices),
    )
