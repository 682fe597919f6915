"""The source points in a real head: a grid, or a source space of MNE's."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from rtsource.arrays import Floats, Mask
from rtsource.errors import RtsourceError, reading
from rtsource.head import template
from rtsource.head.mri import vertex_numbers
from rtsource.head.template import Surface
from rtsource.settings.stages import HeadSettings


def grid_over(points: Floats, spacing: float) -> Floats:
    """It fills their bounding box."""
    first, last = np.floor(points.min(axis=0) / spacing), np.ceil(points.max(axis=0) / spacing)
    axes = [(np.arange(start, stop) + 0.5) * spacing for start, stop in zip(first, last, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def read_source_space(settings: HeadSettings) -> list[Surface]:
    assert settings.source_space
    if settings.source_space.casefold() == "cortex" and settings.head == "template":
        return template.template_cortex()
    with reading(path := Path(settings.source_space), "source space"):
        parts = mne.read_source_spaces(path, verbose="error")
    if any(part["coord_frame"] != FIFF.FIFFV_COORD_MRI for part in parts):
        raise RtsourceError(f"{path} is not in the MRI's frame; give one from mne.setup_source_space.")
    if settings.orientation == "fixed" and parts.kind == "volume":
        raise RtsourceError(f'{path} is a volume, which has no normals; set orientation = "free".')
    return parts


def given_points(parts: list[Surface], to_mri: Floats, holds: Callable[[Floats], Mask]) -> tuple[Floats, Floats, Any]:
    """Those that the brain `holds`, in the head frame, with their normals and their numbers."""
    to_head = np.linalg.inv(to_mri)
    positions, normals, vertices = [], [], []
    for part in parts:
        points = apply_trans(to_head, part["rr"][part["vertno"]])
        inside = holds(points)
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
