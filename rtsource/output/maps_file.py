"""`maps.npz`. `docs/files.md` describes it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.frames import Frame, SourceSpace

VERSION = 1


@dataclass(frozen=True)
class StoredMaps:
    maps: Floats
    times: Floats
    flags: list[str]
    space: SourceSpace


def write_maps(frames: Iterable[Frame], space: SourceSpace, path: Path) -> int:
    """Returns how many. They go through a file beside `path`, since an hour of them is gigabytes."""
    times, flags, spool = [], [], path.with_suffix(".values")
    with spool.open("wb") as values:
        for frame in frames:
            values.write(frame.values.tobytes())
            times.append(frame.timestamp)
            flags.append(",".join(frame.quality.flags))
    if times:
        maps = np.memmap(spool, np.float32, "r", shape=(len(times), len(space.positions)))
        about: dict[str, Any] = {"method": frame.method, "unit": frame.unit, "band": frame.band, **space_arrays(space)}
        np.savez(path, version=VERSION, maps=maps, times=times, flags=flags, **about)
    return len(times)


def space_arrays(space: SourceSpace) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        "positions": space.positions,
        "to_mni": space.to_mni,
        "to_mri": space.to_mri,
        "anatomy": space.anatomy,
    }
    arrays |= {f"vertices_{index}": part for index, part in enumerate(space.vertices)}
    return {name: array for name, array in arrays.items() if array is not None}


def read_maps(path: Path) -> StoredMaps:
    with reading(path, "maps file"), np.load(path) as stored:
        if stored["version"] > VERSION:
            raise RtsourceError(f"{path} has format {stored['version']}, from a later rtsource; upgrade to read it.")
        vertices = tuple(stored[name] for name in stored if name.startswith("vertices_"))
        to_mni, to_mri, anatomy = stored.get("to_mni"), stored.get("to_mri"), stored["anatomy"].item()
        space = SourceSpace(stored["positions"], to_mni, to_mri, anatomy, vertices)
        return StoredMaps(stored["maps"], stored["times"], stored["flags"].tolist(), space)
