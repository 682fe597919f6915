"""Arrays that grow on disk and go from there into an `.npz`, since an hour of maps is gigabytes."""

import tempfile
import weakref
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, DTypeLike, NDArray

_BYTES_AT_ONCE = 1 << 22


class Spool:
    """Rows of one shape and type, in a file in `folder`."""

    def __init__(self, folder: Path, dtype: DTypeLike, *row_shape: int) -> None:
        self.dtype = np.dtype(dtype)
        self.row_shape = row_shape
        self.count = 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, row: ArrayLike) -> None:
        self._file.write(np.asarray(row, self.dtype).tobytes())
        self.count += 1

    def drain(self) -> Iterator[NDArray[Any]]:
        """Its rows, a block at a time. That frees its room on the disk."""
        with self._file as file:
            file.seek(0)
            yield from read_blocks(file, self.dtype, (self.count, *self.row_shape))


def read_blocks(file: Any, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Iterator[NDArray[Any]]:
    """The rows of an array that starts at the file's position."""
    row_bytes = dtype.itemsize * int(np.prod(shape[1:]))
    step = max(1, _BYTES_AT_ONCE // max(1, row_bytes))
    for start in range(0, shape[0], step):
        count = min(step, shape[0] - start)
        yield np.frombuffer(file.read(count * row_bytes), dtype).reshape(count, *shape[1:])


class NpzWriter:
    """What `numpy.savez` writes, an array at a time."""

    def __init__(self, archive: zipfile.ZipFile, prefix: str = "") -> None:
        self._archive = archive
        self._prefix = prefix

    def add(self, name: str, array: ArrayLike) -> None:
        array = np.asarray(array)
        self.add_blocks(name, array.dtype, array.shape, [array])

    def add_spool(self, name: str, spool: Spool) -> None:
        self.add_blocks(name, spool.dtype, (spool.count, *spool.row_shape), spool.drain())

    def add_blocks(self, name: str, dtype: DTypeLike, shape: tuple[int, ...], blocks: Iterable[NDArray[Any]]) -> None:
        with self._archive.open(f"{self._prefix}{name}.npy", "w", force_zip64=True) as entry:
            header = {"descr": npy.dtype_to_descr(np.dtype(dtype)), "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(entry, header)
            for block in blocks:
                entry.write(block.astype(dtype, copy=False).tobytes())
