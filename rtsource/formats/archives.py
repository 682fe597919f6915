"""What baselines and decoders share: a versioned `.npz` without pickles, which names its sensors."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from rtsource.errors import RtsourceError, reading, writing
from rtsource.sensors.array import SensorArray

Content = TypeVar("Content")


def write_archive(file: str | Path | BinaryIO, version: int, array: SensorArray, arrays: dict[str, Any]) -> None:
    """A path must not exist yet. What is None is left out."""
    if isinstance(file, str | Path):
        with writing(Path(file)), Path(file).open("xb") as opened:
            return write_archive(opened, version, array, arrays)
    arrays = arrays | {"channels": array.names, "positions": array.positions, "device_to_head": array.device_to_head}
    np.savez(file, version=version, **{name: value for name, value in arrays.items() if value is not None})


def read_archive(
    file: str | Path | BinaryIO, kind: str, version: int, checked: Callable[[dict[str, Any]], Content]
) -> Content:
    """`checked` may raise anything for arrays that are not of this `kind`."""
    if isinstance(file, str | Path):
        with reading(Path(file), kind), Path(file).open("rb") as opened:
            return read_archive(opened, kind, version, checked)
    try:
        with zipfile.ZipFile(file) as archive:
            if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
                raise ValueError("compressed, so of any size once unpacked")
        file.seek(0)
        with np.load(file) as stored:
            if stored["version"] > version:
                raise RtsourceError(
                    f"The {kind} has format {stored['version']}, from a later rtsource; upgrade to read it."
                )
            return checked(dict(stored))
    except RtsourceError:
        raise
    except Exception:
        raise RtsourceError(f"That is not a {kind}, or it is damaged; give a file that rtsource saved.") from None


def stored_array(stored: dict[str, Any]) -> SensorArray:
    names = tuple(map(str, stored["channels"]))
    position = stored["device_to_head"].astype(float).reshape(4, 4) if "device_to_head" in stored else None
    if position is not None and not 0.5 < np.linalg.det(position) < 2:
        raise ValueError("no head position")
    return SensorArray(names, stored["positions"].astype(float).reshape(len(names), 3), position)
