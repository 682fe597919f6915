"""Maps as NIfTI volumes and as MNE source estimates."""

import logging
import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import mne
import nibabel
import numpy as np
from nibabel.openers import ImageOpener
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError, require_new, writing
from rtsource.frames import SourceSpace
from rtsource.head.mri import TO_MNI152, surface_to_scanner
from rtsource.offline.export_series import Series, series_of

log = logging.getLogger(__name__)

_EXACT_FRAME = {"template": "mni", "subject": "mri"}


def export_maps(
    path: Path,
    out: Path,
    frame: str | None,
    mean: bool,
    overwrite: bool,
    span: tuple[float, float] = (-np.inf, np.inf),
    mri: Path | None = None,
) -> list[Path]:
    """From a `maps.npz` or a run's recording, between these seconds. Returns the files written.

    `mri` is the subject's, as FreeSurfer has it.
    """
    if not out.name.endswith((".nii", ".nii.gz", ".stc")):
        raise RtsourceError(f"{out.name} says no format; end it in .nii, .nii.gz or .stc.")
    series = series_of(path, span, mean)
    with writing(out):
        if out.suffix == ".stc":
            return _write_estimate(series, out.with_suffix(""), overwrite)
        require_new(out, overwrite)
        frame = frame or ("mri" if mri else _EXACT_FRAME.get(series.space.anatomy, "head"))
        _write_nifti(series, out, *_to_frame(series.space, frame.lower(), mri))
        return [out]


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


def _to_frame(space: SourceSpace, frame: str, mri: Path | None) -> tuple[Floats, str]:
    """The affine from the head frame, and NIfTI's name for where it leads."""
    if frame == "head":
        return np.eye(4), "aligned"
    if frame == "mni" and space.to_mni is not None:
        return TO_MNI152 @ space.to_mni, "mni"
    if frame != "mri" or space.to_mri is None:
        raise RtsourceError(f"These maps have no {frame!r} frame; choose head or mni, or mri after imaging with a BEM.")
    if mri:
        return surface_to_scanner(mri) @ space.to_mri, "scanner"
    if space.to_scanner is not None:
        return space.to_scanner, "scanner"
    if space.anatomy != "template":  # Whose two frames are the same.
        log.warning(
            "The export is in FreeSurfer's surface frame, and a viewer will show it centimetres off the subject's MRI; "
            "give their mri/T1.mgz with --mri."
        )
    return space.to_mri, "aligned"


def _write_nifti(series: Series, out: Path, to_frame: Floats, frame_code: str) -> None:
    points, to_head = voxel_grid(series.space.positions)
    affine = np.diag([1000, 1000, 1000, 1]) @ to_frame @ to_head
    header = nibabel.Nifti1Header() if series.count < 2**15 else nibabel.Nifti2Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*points.shape, series.count))
    for set_form in (header.set_sform, header.set_qform):
        set_form(affine, frame_code)
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4], header["toffset"] = series.step, series.start
    with ImageOpener(str(out), "wb") as file:
        header.write_to(file)
        for values in series.maps():
            file.write(np.append(values, np.nan).astype(np.float32)[points].tobytes(order="F"))


def _write_stc(series: Series, paths: list[Path], vertices: list[Indices]) -> None:
    """MNE's own writer wants all maps in memory. The format is big-endian, with times in milliseconds."""
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for file, own in zip(files, vertices, strict=True):
            file.write(struct.pack(">ff", 1000 * series.start, 1000 * series.step))
            file.write(np.array([len(own), *own, series.count], ">u4").tobytes())
        ends = np.cumsum([len(own) for own in vertices])[:-1]
        for values in series.maps():
            for file, part in zip(files, np.split(values.astype(">f4"), ends), strict=True):
                file.write(part.tobytes())


def _is_a_grid(space: SourceSpace) -> bool:
    points = mne.transforms.apply_trans(np.eye(4) if space.to_mri is None else space.to_mri, space.positions)
    return len(np.unique(points[:, 0].round(4))) < np.sqrt(2 * len(points))


def _write_estimate(series: Series, stem: Path, overwrite: bool) -> list[Path]:
    space = series.space
    if len(space.vertices) > 2 or (len(space.vertices) == 2 and _is_a_grid(space)):  # Older files have these.
        space = replace(space, vertices=())
    vertices = list(space.vertices) or [np.arange(len(space.positions))]
    endings = ["-lh.stc", "-rh.stc"] if len(vertices) == 2 else ["-vl.stc"] + ([] if space.vertices else ["-src.fif"])
    paths = [stem.with_name(stem.name + ending) for ending in endings]
    for path in paths:
        require_new(path, overwrite)
    vertices = vertices if len(vertices) == 2 else [np.concatenate(vertices)]
    _write_stc(series, paths[: len(vertices)], vertices)
    if not space.vertices:  # MNE needs to be told where our own grid's points are.
        points = mne.transforms.apply_trans(np.eye(4) if space.to_mri is None else space.to_mri, space.positions)
        upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        source_space = mne.setup_volume_source_space(pos={"rr": points, "nn": upward}, verbose="error")
        source_space.save(paths[1], overwrite=True, verbose="error")
    return paths
