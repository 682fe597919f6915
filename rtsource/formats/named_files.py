"""The files that the settings name, as a recording holds them, so that it can be imaged again anywhere."""

import gzip
import hashlib
import tempfile
from pathlib import Path

import mne
import numpy as np

from rtsource.bundled import load_image
from rtsource.errors import RtsourceError, reading
from rtsource.formats.steering import NamedFile
from rtsource.head.regions import atlas_parts
from rtsource.sensors.digitisers import is_recording
from rtsource.sensors.readers import read_info
from rtsource.sensors.tables import sidecar_of
from rtsource.settings import Settings

_MOST_BYTES = 64_000_000  # Of one file. A larger one is only named.
NOT_PACKED = ("baseline", "protocol", "decoder", "mri")
"""The first three are stored when they come into use. An MRI shows a face; only its frame can change a value."""


def pack(settings: Settings) -> dict[str, list[NamedFile]]:
    """By setting."""
    packed = {}
    for key, path in settings.files().items():
        with reading(path, f"{key} file"):
            if key == "info" or (key == "montage" and is_recording(path)):
                packed[key] = [_geometry_of(path)]
            elif key == "mri" and settings.tissues:
                packed[key] = [_frame_of(path)]
            elif key not in NOT_PACKED and path.is_file():
                packed[key] = [
                    _packed(part) for part in dict.fromkeys([path, *_companions(key, path)]) if part.exists()
                ]
    return packed


def unpack(key: str, files: list[NamedFile], folder: Path, places: list[Path]) -> Path:
    """The setting's file, in `folder` if the recording holds it, and else from among the folders `places`."""
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        if file.name != Path(file.name).name or file.name == "..":
            raise RtsourceError(f"The recording holds a file named {file.name!r}, so it is damaged; give another.")
        if file.content is not None:
            (folder / file.name).write_bytes(file.content)
    for place in (folder, *places):
        if (path := place / files[0].name).is_file() and _sha256(path) == files[0].sha256:
            return path
    raise RtsourceError(
        f"The run used the {key} file {files[0].name}, which was too large to go into its recording and has moved or "
        f"changed since; put it beside the recording, or give the setting {key}."
    )


def _companions(key: str, path: Path) -> list[Path]:
    return {"montage": lambda: [sidecar_of(path)], "atlas": lambda: atlas_parts(path)}.get(key, list)()


def _geometry_of(path: Path) -> NamedFile:
    """Neither that recording's samples, nor who it is of."""
    info = mne.io.anonymize_info(read_info(path), verbose="error")
    with tempfile.TemporaryDirectory() as folder:
        mne.io.write_info(written := Path(folder, "sensors-info.fif"), info)
        return NamedFile(name=written.name, sha256=_sha256(written), content=written.read_bytes())


def _frame_of(path: Path) -> NamedFile:
    """An empty volume in the same place."""
    import nibabel

    image = load_image(path)
    content = gzip.compress(nibabel.Nifti1Image(np.zeros(image.shape[:3], np.uint8), image.affine).to_bytes(), mtime=0)
    return NamedFile(name="frame.nii.gz", sha256=hashlib.sha256(content).hexdigest(), content=content)


def _packed(path: Path) -> NamedFile:
    content = path.read_bytes() if path.stat().st_size <= _MOST_BYTES else None
    return NamedFile(name=path.name, sha256=_sha256(path), content=content)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
