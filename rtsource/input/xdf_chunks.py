"""Goes through an XDF file's chunks one by one, in memory that does not grow with it."""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element, fromstring

BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    FOOTER = 6


_WITHOUT_STREAM = (Tag.FILE_HEADER, Tag.BOUNDARY)
_LONGEST_CHUNK = 2**31
_BLOCK = 2**20


class XdfChunk(NamedTuple):
    """`stream` is 0 for a chunk that belongs to none."""

    tag: int
    stream: int
    content: bytes

    def xml(self) -> Element:
        return fromstring(self.content.decode(errors="replace"))

    def packed(self) -> bytes:
        stream = b"" if self.tag in _WITHOUT_STREAM else struct.pack("<I", self.stream)
        return struct.pack("<BQH", 8, 2 + len(stream) + len(self.content), self.tag) + stream + self.content


def is_xdf(path: Path) -> bool:
    return path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz"))


class XdfWalk:
    """It ends at the first damage, unless it `resumes` at the next boundary."""

    def __init__(self, path: Path, resumes: bool = False) -> None:
        self._path = path
        self._resumes = resumes
        self.share = 0.0
        """Of the file that has been gone through."""
        self.is_torn = False
        """Whether the walk met a chunk that is damaged or cut off."""

    def chunks(self, wanted: Callable[[int, int], bool]) -> Iterator[XdfChunk]:
        """`wanted` is asked about each one's tag and stream."""
        size = self._path.stat().st_size
        with self._path.open("rb") as stored:
            is_plain = self._path.suffix.lower() == ".xdf"
            file: BinaryIO = stored if is_plain else gzip.GzipFile(fileobj=stored)  # type: ignore[assignment]
            if file.read(4) != b"XDF:":
                raise ValueError("it does not begin as XDF does")
            while True:
                try:
                    for chunk in _whole_chunks(file, wanted, size if is_plain else None):
                        self.share = stored.tell() / size
                        yield chunk
                    return
                except (EOFError, zlib.error, gzip.BadGzipFile):
                    self.is_torn = True
                    if not (self._resumes and is_plain and _to_next_boundary(file)):
                        return


def _whole_chunks(file: BinaryIO, wanted: Callable[[int, int], bool], size: int | None) -> Iterator[XdfChunk]:
    """Raises EOFError at one that is not whole."""
    while width := file.read(1):
        if width[0] not in (1, 4, 8):
            raise EOFError
        length = int.from_bytes(_exactly(file, width[0]), "little") - 2
        tag, stream = int.from_bytes(_exactly(file, 2), "little"), 0
        if tag not in _WITHOUT_STREAM:
            stream, length = int.from_bytes(_exactly(file, 4), "little"), length - 4
        if not 0 <= length <= (_LONGEST_CHUNK if size is None else size - file.tell()):
            raise EOFError
        if wanted(tag, stream):
            yield XdfChunk(tag, stream, _exactly(file, length))
        else:
            file.seek(length, 1)


def _exactly(file: BinaryIO, count: int) -> bytes:
    if len(content := file.read(count)) < count:
        raise EOFError
    return content


def _to_next_boundary(file: BinaryIO) -> bool:
    while len(block := file.read(_BLOCK)) >= len(BOUNDARY_MARK):
        if (found := block.find(BOUNDARY_MARK)) >= 0:
            file.seek(found + len(BOUNDARY_MARK) - len(block), 1)
            return True
        file.seek(1 - len(BOUNDARY_MARK), 1)
    return False
