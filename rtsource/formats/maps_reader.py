"""Reads `maps.npz` a map at a time."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.formats.maps import VERSION, part_prefix
from rtsource.formats.spooled import read_blocks
from rtsource.frames import SourceSpace


class StoredMap(NamedTuple):
    """`kind` is its method and band."""

    time: float
    flagged: bool
    kind: tuple[str, tuple[float, ...]]
    space: SourceSpace
    values: Floats


def made_from(path: Path) -> str:
    with reading(path, "maps file"), np.load(path) as stored:
        return str(stored.get("made_from"))


def read_maps(path: Path) -> Iterator[StoredMap]:
    with reading(path, "maps file"), np.load(path) as stored:
        if stored["version"] > VERSION:
            raise RtsourceError(f"{path} has format {stored['version']}, from a later rtsource; upgrade to read it.")
        for index in itertools.count():
            if index and f"{part_prefix(index)}maps" not in stored:
                return
            yield from _part(stored, part_prefix(index))


def _part(stored: Any, prefix: str) -> Iterator[StoredMap]:
    vertices = tuple(stored[name] for name in stored if name.startswith(f"{prefix}vertices_"))
    to_mni, to_mri, anatomy = (stored.get(prefix + name) for name in ("to_mni", "to_mri", "anatomy"))
    space = SourceSpace(
        stored[f"{prefix}positions"], to_mni, to_mri, anatomy.item(), vertices, stored.get(f"{prefix}to_scanner")
    )
    # Older files have one method and band for all their maps.
    methods, bands = (
        _rows(stored, f"{prefix}{name}s") if f"{prefix}{name}s" in stored else itertools.repeat(stored[prefix + name])
        for name in ("method", "band")
    )
    rows = zip(*(_rows(stored, prefix + name) for name in ("times", "flags", "maps")), strict=True)
    for (time, flags, values), method, band in zip(rows, methods, bands, strict=False):
        yield StoredMap(float(time), bool(flags), (str(method), tuple(band.tolist())), space, values)


def _rows(stored: Any, name: str) -> Iterator[Any]:
    with stored.zip.open(f"{name}.npy") as entry:
        read_header = npy.read_array_header_1_0 if npy.read_magic(entry) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(entry)
        for block in [stored[name]] if by_columns else read_blocks(entry, dtype, shape):
            yield from block
