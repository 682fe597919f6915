"""Maps as NIfTI volumes and as MNE source estimates."""

from dataclasses import replace
from pathlib import Path

import mne
import nibabel
import numpy as np
from nibabel.openers import ImageOpener
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError, require_new, writing
from rtsource.formats.maps import StoredMaps, read_maps
from rtsource.frames import SourceSpace

_EXACT_FRAME = {"template": "mni", "subject": "mri"}


def export_maps(path: Path, out: Path, frame: str | None, mean: bool, overwrite: bool) -> list[Path]:
    """Returns the files written."""
    if not out.name.endswith((".nii", ".nii.gz", ".stc")):
        raise RtsourceError(f"{out.name} says no format; end it in .nii, .nii.gz or .stc.")
    stored = read_maps(path)
    if mean:
        stored = _mean(stored)
    with writing(out):
        if out.suffix == ".stc":
            return _write_estimate(stored, out.with_suffix(""), overwrite)
        require_new(out, overwrite)
        _write_nifti(stored, out, frame or _EXACT_FRAME.get(stored.space.anatomy, "head"))
        return [out]


def _mean(stored: StoredMaps) -> StoredMaps:
    """Over the maps that scanned a point; a point that none did stays NaN."""
    clean = stored.maps[[not flags for flags in stored.flags]]
    if not len(clean):
        raise RtsourceError("Every map is flagged, so there is none to average; leave out --mean.")
    with np.errstate(invalid="ignore"):
        values = np.nansum(clean, axis=0) / (~np.isnan(clean)).sum(axis=0)
    return replace(stored, maps=values[None].astype(np.float32), times=stored.times[-1:])


def _step(stored: StoredMaps) -> float:
    """Both formats want evenly spaced maps."""
    steps = np.diff(stored.times)
    if len(steps) and steps.max() > 2.5 * np.median(steps):
        raise RtsourceError("The maps have gaps in time, which these formats cannot show; export their --mean.")
    return float(steps.mean()) if len(steps) else 1.0


def voxel_grid(positions: Floats) -> tuple[Indices, Floats]:
    """Each voxel's nearest point, or -1, and the affine from voxels to the head frame. Exact for our grids."""
    tree = KDTree(positions)
    spacing = float(np.median(tree.query(positions, k=2)[0][:, 1]))
    corner = positions.min(axis=0)
    steps = (positions - corner) / spacing
    reach = 0.1 if np.allclose(steps, steps.round(), atol=0.01) else 0.9
    shape = steps.max(axis=0).round().astype(int) + 1
    centres = corner + spacing * np.moveaxis(np.indices(tuple(shape)), 0, -1)
    distances, nearest = tree.query(centres, distance_upper_bound=reach * spacing)
    affine = np.diag([spacing, spacing, spacing, 1.0])
    affine[:3, 3] = corner
    return np.where(np.isfinite(distances), nearest, -1), affine


def _to_frame(space: SourceSpace, frame: str) -> Floats:
    affine = {"head": np.eye(4), "mri": space.to_mri, "mni": space.to_mni}.get(frame.lower())
    if affine is None:
        raise RtsourceError(f"These maps have no {frame!r} frame; choose head or mni, or mri after imaging with a BEM.")
    return affine


def _write_nifti(stored: StoredMaps, out: Path, frame: str) -> None:
    """A volume at a time, since all of them take several times the maps' own size."""
    points, to_head = voxel_grid(stored.space.positions)
    affine = np.diag([1000, 1000, 1000, 1]) @ _to_frame(stored.space, frame) @ to_head
    header = nibabel.Nifti1Header() if len(stored.maps) < 2**15 else nibabel.Nifti2Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*points.shape, len(stored.maps)))
    for set_form in (header.set_sform, header.set_qform):
        set_form(affine, "mni" if frame == "mni" else "aligned")
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4], header["toffset"] = _step(stored), stored.times[0]
    with ImageOpener(str(out), "wb") as file:
        header.write_to(file)
        for values in stored.maps:
            file.write(np.append(values, np.float32("nan"))[points].tobytes(order="F"))


def _write_estimate(stored: StoredMaps, stem: Path, overwrite: bool) -> list[Path]:
    space, timing = stored.space, (stored.times[0], _step(stored))
    surface = len(space.vertices) == 2
    endings = ["-lh.stc", "-rh.stc"] if surface else ["-vl.stc"] + ([] if space.vertices else ["-src.fif"])
    paths = [stem.with_name(stem.name + ending) for ending in endings]
    for path in paths:
        require_new(path, overwrite)
    if surface:
        mne.SourceEstimate(stored.maps.T, list(space.vertices), *timing).save(stem, overwrite=True, verbose="error")
        return paths
    vertices = list(space.vertices) or [np.arange(len(space.positions))]
    mne.VolSourceEstimate(stored.maps.T, vertices, *timing).save(paths[0], overwrite=True, verbose="error")
    if not space.vertices:  # MNE needs to be told where our own grid's points are.
        points = mne.transforms.apply_trans(np.eye(4) if space.to_mri is None else space.to_mri, space.positions)
        upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        source_space = mne.setup_volume_source_space(pos={"rr": points, "nn": upward}, verbose="error")
        source_space.save(paths[1], overwrite=True, verbose="error")
    return paths
