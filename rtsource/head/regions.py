"""Which source points a watched region holds: a sphere, a preset, or a label of an atlas."""

import difflib
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.bundled import desikan_killiany, fsaverage5, load_image
from rtsource.errors import RtsourceError, reading, some
from rtsource.frames import Atlas, SourceSpace
from rtsource.head.mri import TO_MNI152
from rtsource.settings import Region
from rtsource.settings.stages import AtlasSettings
from rtsource.settings.tables import read_table

_FSAVERAGE_SIZES = (10_242, 40_962, 163_842)  # Each begins with the smaller ones' vertices.
_NEAR_GREY = 0.005  # m. The shipped atlas labels only grey matter, which a grid mostly misses.


def atlas_parts(path: Path) -> list[Path]:
    """An annotation has a file for each hemisphere, and an Analyze pair one for its header."""
    if path.suffix == ".annot":
        return [path.with_name(side + path.name[2:]) for side in ("lh", "rh")]
    return [path.with_suffix(suffix) for suffix in (".hdr", ".img")] if path.suffix in (".hdr", ".img") else [path]


class RegionFinder:
    def __init__(self, space: SourceSpace, spacing: float, settings: AtlasSettings) -> None:
        self._space = space
        self._spacing = spacing
        self._settings = settings

    def points(self, name: str, region: Region) -> Indices:
        if region.label is not None:
            return self._labelled(name, region.label)
        assert region.center and region.radius
        distances = np.linalg.norm(self._positions_in(region.frame) - np.clip(region.center, -1e6, 1e6), axis=1)
        if distances.min() > max(region.radius, self._spacing):
            raise RtsourceError(
                f"The region {name!r} holds no source point, the nearest being {1e3 * distances.min():.0f} mm from "
                f"its center; give center and radius in metres, in the {region.frame} frame."
            )
        return np.flatnonzero(distances <= max(region.radius, distances.min()))

    def atlas(self) -> Atlas:
        """Its labels that hold a point. One without a name goes by its number, and 0 is none."""
        (codes, names), path = self._atlas, self._settings.atlas
        by_code = {code: name for name, code in names.items()}
        held = [
            code for code in np.unique(codes).tolist() if code > 0 or (code == 0 and path and path.suffix == ".annot")
        ]
        places = {code: index for index, code in enumerate(held)}
        labels, points = [by_code.get(code, code) for code in held], [places.get(code, -1) for code in codes.tolist()]
        return Atlas(path.name if path else "Desikan-Killiany", self._space.id, labels, points)

    def _positions_in(self, frame: str) -> Floats:
        affine = {"head": np.eye(4), "mni": self._space.to_mni, "mri": self._space.to_mri}[frame]
        if affine is None:
            raise RtsourceError(f"This head has no {frame} frame; give bem and trans, or use an atlas in MNI.")
        return apply_trans(affine, self._space.positions)

    def _labelled(self, name: str, label: int | str) -> Indices:
        codes, names = self._atlas
        folded = {name.casefold(): code for name, code in names.items()}
        code = folded.get(label.casefold()) if isinstance(label, str) else label
        if code is None:
            known = difflib.get_close_matches(str(label), names) or names
            raise RtsourceError(
                f"The atlas has no label {label!r}; give its number, or a name from it or from atlas_labels "
                f"(known: {some(known) or 'none'})."
            )
        if not np.any(codes == code):
            raise RtsourceError(f"The region {name!r} holds no source point; check the label, or use a finer grid.")
        return np.flatnonzero(codes == code)

    @cached_property
    def _atlas(self) -> tuple[Indices, dict[str, int]]:
        """Each point's code, and the codes by name."""
        path = self._settings.atlas
        if path is None:
            return self._from_shipped()
        with reading(path, "atlas"):
            return self._from_annotation(path) if path.suffix == ".annot" else self._from_volume(path)

    def _from_shipped(self) -> tuple[Indices, dict[str, int]]:
        image, names = desikan_killiany()
        voxels = 2 * np.argwhere((volume := np.asarray(image.dataobj))[::2, ::2, ::2])
        places = apply_trans(TO_MNI152, self._positions_in("mni"))
        distances, nearest = KDTree(apply_trans(image.affine, voxels) / 1000).query(places)
        return np.where(distances <= _NEAR_GREY, volume[tuple(voxels[nearest].T)].astype(int), -1), names

    def _from_volume(self, path: Path) -> tuple[Indices, dict[str, int]]:
        image, frame = load_image(path), self._settings.atlas_frame
        freesurfer = path.suffix in (".mgz", ".mgh")
        if frame == "mri" and not freesurfer:
            raise RtsourceError(f"{path} does not tell FreeSurfer's frame; convert it to .mgz with mri_vol2vol.")
        affine = image.header.get_vox2ras_tkr() if frame == "mri" else image.affine
        volume = np.asarray(image.dataobj).squeeze()
        if volume.ndim != 3 or not np.array_equal(volume, volume.round()):
            raise RtsourceError(f"{path} is no label volume; give one with a whole number in each voxel.")
        voxels = apply_trans(np.linalg.inv(affine), 1000 * self._positions_in(frame)).round().astype(int)
        inside = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
        codes = np.full(len(voxels), -1)
        codes[inside] = volume[tuple(voxels[inside].T)]
        if table := self._settings.atlas_labels:
            rows = read_table(table, "label table", {2: ("index", "name"), 6: ("index", "name", "r", "g", "b", "a")})
            return codes, {row.name: int(row.number("index", "id", "number", "value")) for row in rows}
        return codes, mne.read_freesurfer_lut()[0] if freesurfer else {}

    def _from_annotation(self, path: Path) -> tuple[Indices, dict[str, int]]:
        """`path` is either hemisphere's file. Names end in -lh and -rh, as in MNE."""
        from nibabel.freesurfer.io import read_annot

        sides: list[Any] = []
        names: dict[str, int] = {}
        for side, part in zip(("lh", "rh"), atlas_parts(path), strict=True):
            codes, _, labels = read_annot(part)
            sides.append(np.where(codes < 0, -1, codes + len(names)))
            names |= {f"{label.decode()}-{side}": len(names) + code for code, label in enumerate(labels)}
        if len(self._space.vertices) == 2:
            return np.concatenate([codes[used] for codes, used in zip(sides, self._space.vertices, strict=True)]), names
        if any(len(codes) not in _FSAVERAGE_SIZES for codes in sides):
            raise RtsourceError(f"{path} is not fsaverage's, so it needs that subject's cortex as source_space.")
        cortex = np.vstack([vertices for vertices, _ in fsaverage5("white")])
        distances, nearest = KDTree(cortex).query(self._positions_in("mni"))
        codes = np.concatenate([codes[: _FSAVERAGE_SIZES[0]] for codes in sides])
        return np.where(distances < self._spacing, codes[nearest], -1), names
