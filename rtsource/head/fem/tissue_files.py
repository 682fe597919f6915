"""Labelled volumes and tetrahedral meshes, and what their labels mean."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.bundled import load_image
from rtsource.errors import RtsourceError, reading
from rtsource.head.fem.mesh import MOST_NODES, NEURAL, TISSUES, Mesh
from rtsource.head.fem.voxels import voxel_mesh
from rtsource.head.mri import middle_of
from rtsource.limits import require_within
from rtsource.settings.values import Tissue

_MESH_FORMATS = {".msh": "gmsh", ".vtu": "vtu", ".vtk": "vtk", ".mesh": "medit"}
_LABEL_KEYS = ("gmsh:physical", "medit:ref", "tissue", "tissues", "label", "labels", "tag")
_MOST_LABELS = 64
_CONVENTIONS: dict[str, tuple[Tissue, ...]] = {  # From label 1 on.
    "SimNIBS": (
        *("white", "grey", "csf", "skull", "scalp"),
        *("eyes", "compact_bone", "spongy_bone", "blood", "muscle"),
    ),
    "MCX": ("scalp", "skull", "csf", "grey", "white", "air"),
    "SPM": ("grey", "white", "csf", "skull", "scalp", "air"),
    "three layers from within": ("brain", "skull", "scalp"),
    "three layers from without": ("scalp", "skull", "brain"),
}
_INWARD: tuple[tuple[Tissue, ...], ...] = (("scalp",), ("skull", "compact_bone"), ("grey", "brain"), ("white",))
_HEAD_WIDTHS = (0.08, 0.4)  # m


class Tissues(NamedTuple):
    """The `mesh` is in the file's own frame. A volume has its `middle`, from which FreeSurfer's surfaces count."""

    mesh: Mesh
    middle: Floats | None
    notes: tuple[str, ...]


def read_tissues(path: Path, labels: Mapping[int, Tissue], voxel_size: float) -> Tissues:
    with reading(path, "tissues file"):
        return _read(path.absolute(), path.stat().st_mtime_ns, tuple(labels.items()), voxel_size)


@lru_cache(maxsize=1)  # It takes seconds, and each connection asks again.
def _read(path: Path, changed: int, labels: tuple[tuple[int, Tissue], ...], voxel_size: float) -> Tissues:
    is_mesh = path.suffix.lower() in _MESH_FORMATS
    mesh, middle, notes = _from_mesh(path, dict(labels)) if is_mesh else _from_volume(path, dict(labels), voxel_size)
    mesh = mesh.only(~mesh.is_of("air"))
    if not (mesh.is_of(*NEURAL).any() and mesh.is_of("scalp").any()):
        raise RtsourceError(f"The tissues in {path} do not hang together; give one mesh of the whole head.")
    return Tissues(mesh, middle, notes)


def _from_volume(path: Path, labels: dict[int, Tissue], voxel_size: float) -> Tissues:
    image = load_image(path)
    volume = np.asarray(image.dataobj).squeeze()
    if volume.ndim != 3 or not 2 < len(values := np.unique(volume)) <= _MOST_LABELS or np.any(values % 1):
        raise RtsourceError(f"{path} is not one volume of tissue labels; give a segmentation, not an MRI.")
    if "sform_code" in image.header and not (image.header["sform_code"] or image.header["qform_code"]):
        raise RtsourceError(f"{path} does not say which side is left; save it with its affine (sform).")
    to_metres, coarse = image.affine / [[1e3], [1e3], [1e3], [1]], np.pad(volume[::2, ::2, ::2], 1)
    steps = 2 * np.linalg.norm(to_metres[:3, :3], axis=0)
    _require_head_sized(steps * np.argwhere(coarse), path)
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(coarse), steps)
    depths = {int(own): depth[coarse == own] if own in coarse else [np.inf] for own in values if own}
    meaning, notes = _meaning(depths, {label: tissue for label, tissue in labels.items() if label}, path)
    mesh = voxel_mesh(_as_tissues(volume, meaning | {0: "air"}), to_metres, voxel_size)
    return Tissues(mesh, middle_of(image), notes)


def _from_mesh(path: Path, labels: dict[int, Tissue]) -> Tissues:
    import meshio

    # Its general reader ends the process on a bad file.
    read = getattr(meshio, _MESH_FORMATS[path.suffix.lower()]).read(str(path))
    if "tetra" not in (cells := read.cells_dict):
        raise RtsourceError(f"{path} has no linear tetrahedra; give a volume mesh.")
    found = {key.lower(): own["tetra"] for key, own in read.cell_data_dict.items() if "tetra" in own}
    keys = [key for key in _LABEL_KEYS if key in found] or list(found) * (len(found) == 1)
    if not keys or len(np.unique(found[keys[0]])) > _MOST_LABELS:
        raise RtsourceError(f"{path} does not say each cell's tissue; save that as the cell data 'tissue'.")
    require_within(len(read.points), MOST_NODES, "nodes", "give a coarser mesh")
    nodes = read.points.astype(float) / (1e3 if np.ptp(read.points, axis=0).max() > 1 else 1.0)
    _require_head_sized(nodes, path)
    mesh = Mesh(nodes, cells["tetra"].astype(np.int32), found[keys[0]].ravel().astype(int))
    surface, rng = KDTree(nodes[np.unique(mesh.boundary)]), np.random.default_rng(0)
    depths = {
        label: surface.query(mesh.centres(rng.choice(np.flatnonzero(mesh.labels == label), 1000)))[0]
        for label in np.unique(mesh.labels).tolist()
    }
    meaning, notes = _meaning(depths, labels, path)
    return Tissues(replace(mesh, labels=_as_tissues(mesh.labels, meaning)), None, notes)


def _require_head_sized(points: Floats, path: Path) -> None:
    if not _HEAD_WIDTHS[0] < (width := np.ptp(points, axis=0).min()) < _HEAD_WIDTHS[1]:
        raise RtsourceError(f"The head in {path} is {1e3 * width:.3g} mm wide; save it in millimetres.")


def _as_tissues(labels: Indices, meaning: Mapping[int, Tissue]) -> Indices:
    known = sorted(meaning)
    return np.array([TISSUES.index(meaning[label]) for label in known], np.int8)[np.searchsorted(known, labels)]


def _meaning(
    samples: Mapping[int, ArrayLike], given: dict[int, Tissue], path: Path
) -> tuple[dict[int, Tissue], tuple[str, ...]]:
    """The labels as given, or by the one convention that puts the tissues in their order, from `samples` of depth."""
    # Where each begins. Means would mislead, since the neck's soft tissue lies deep.
    depths = {label: float(np.quantile(np.asarray(own), 0.25, method="lower")) for label, own in samples.items()}
    inward = ", ".join(map(str, sorted(depths, key=depths.__getitem__)))
    remedy = f'from the outside in, its labels are {inward}. Name each as in tissue_labels = {{ 1 = "scalp" }}.'
    if given:
        if missing := sorted(set(depths) - set(given)):
            raise RtsourceError(f"tissue_labels does not name the label {missing[0]} of {path}; {remedy}")
        if not _is_a_head(depths, given):
            raise RtsourceError(f"tissue_labels does not put scalp, skull and brain in order in {path}; {remedy}")
        return given, ()
    for name, tissues in _CONVENTIONS.items():
        meaning = dict(enumerate(tissues, start=1))
        if set(depths) <= set(meaning) and _is_a_head(depths, meaning):
            listed = ", ".join(f"{label} {meaning[label]}" for label in depths)
            return meaning, (f"The labels of {path.name} are read as in {name} ({listed}); else set tissue_labels.",)
    raise RtsourceError(f"The labels of {path} follow no known convention; {remedy}")


def _is_a_head(depths: dict[int, float], meaning: Mapping[int, Tissue]) -> bool:
    layers = [[depth for label, depth in depths.items() if meaning[label] in group] for group in _INWARD]
    return all(layers[:3]) and all(outer < inner for outer, inner in pairwise(map(min, filter(None, layers))))
