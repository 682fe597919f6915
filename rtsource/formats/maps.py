"""`maps.npz`. `docs/files.md` describes it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.formats.columns import columns, label
from rtsource.frames import Frame, Source, SourceSpace

VERSION = 1


@dataclass(frozen=True)
class StoredMaps:
    maps: Floats
    times: Floats
    flags: list[str]
    space: SourceSpace


def write_maps(
    frames: Iterable[Frame], space: SourceSpace, path: Path, more: Callable[[], dict[str, Any]] = dict
) -> int:
    """Returns how many. They go through a file beside `path`, since an hour of them is gigabytes.

    `more` gives further arrays, once the frames have run out.
    """
    times, flags, regions, sources, significant, spool = [], [], [], [], [], path.with_suffix(".values")
    with spool.open("wb") as values:
        for frame in frames:
            values.write(frame.values.tobytes())
            times.append(frame.timestamp)
            flags.append(",".join(frame.quality.flags))
            sources.append(frame.sources)
            significant.append((frame.significant_above, frame.significant_below))
            regions.append(list(columns(frame).values()))
    if times:
        arrays: dict[str, Any] = {
            "maps": np.memmap(spool, np.float32, "r", shape=(len(times), len(space.positions))),
            "region_labels": [label(path) for path in columns(frame)],
            **{name: getattr(frame, name) for name in ("method", "unit", "band")},
            "sources": source_rows(sources),
            **dict(zip(("significant_above", "significant_below"), np.array(significant, float).T, strict=True)),
            **space_arrays(space),
            **more(),
        }
        np.savez(path, version=VERSION, times=times, flags=flags, region_values=regions, **arrays)
    return len(times)


def source_rows(by_map: list[tuple[Source, ...]]) -> Floats:
    """A row for each source: its map's index, position, orientation and strength."""
    rows = [
        (index, *source.position, *(source.orientation or (np.nan,) * 3), source.strength)
        for index, sources in enumerate(by_map)
        for source in sources
    ]
    return np.array(rows).reshape(-1, 8)


def space_arrays(space: SourceSpace) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        "positions": space.positions,
        "to_mni": space.to_mni,
        "to_mri": space.to_mri,
        "anatomy": space.anatomy,
    }
    arrays |= {f"vertices_{index}": part for index, part in enumerate(space.vertices)}
    return {name: array for name, array in arrays.items() if array is not None}


def made_from(path: Path) -> str:
    with reading(path, "maps file"), np.load(path) as stored:
        return str(stored.get("made_from"))


def read_maps(path: Path) -> StoredMaps:
    with reading(path, "maps file"), np.load(path) as stored:
        if stored["version"] > VERSION:
            raise RtsourceError(f"{path} has format {stored['version']}, from a later rtsource; upgrade to read it.")
        vertices = tuple(stored[name] for name in stored if name.startswith("vertices_"))
        to_mni, to_mri, anatomy = stored.get("to_mni"), stored.get("to_mri"), stored["anatomy"].item()
        space = SourceSpace(stored["positions"], to_mni, to_mri, anatomy, vertices)
        return StoredMaps(stored["maps"], stored["times"], stored["flags"].tolist(), space)
