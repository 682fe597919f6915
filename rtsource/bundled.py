"""Anatomy that comes inside other packages' wheels, so that nothing is downloaded."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rtsource.arrays import Floats, Indices


def _nilearn_data() -> Path:
    """Found without importing nilearn, which takes seconds."""
    spec = find_spec("nilearn")
    assert spec and spec.origin
    return Path(spec.origin).parent / "datasets" / "data"


def load_image(path: Path) -> Any:
    import nibabel

    return nibabel.load(path)


def fsaverage5(surface: str) -> list[tuple[Floats, Indices]]:
    """The left and the right `white` or `pial` surface: vertices in metres in MNI, and triangles."""
    meshes = (load_image(_nilearn_data() / "fsaverage5" / f"{surface}_{side}.gii.gz") for side in ("left", "right"))
    return [(vertices / 1000.0, triangles) for vertices, triangles in (mesh.agg_data() for mesh in meshes)]


def mni152() -> Any:
    return load_image(_nilearn_data() / "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz")
