"""Goes through an XDF file's chunks one by one, in memory that does not grow with it."""

import gzip
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    FOOTER = 6


_WITHOUT_STREAM = (Tag.FILE_HEADER, Tag.BOUNDARY)
_LONGEST_CHUNK = 2**31


class XdfChunk(NamedTuple):
    """`stream` is 0 for a chunk that belongs to none."""

    tag: int
    stream: int
    content: bytes

    def xml(self) -> Element:
        return fromstring(self.content.decode(errors="replace"))


def is_xdf(path: Path) -> bool:
    return path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz"))


class XdfWalk:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.share = 0.0
        """Of the file that has been gone through."""
        self.is_torn = False
        """Whether the walk ended at a chunk that is damaged or cut off."""

    def chunks(self, wanted: Callable[[int, int], bool]) -> Iterator[XdfChunk]:
        """`wanted` is asked about each one's tag and stream."""
        size = self._path.stat().st_size
        with self._path.open("rb") as stored:
            file = stored if self._path.suffix.lower() == ".xdf" else gzip.GzipFile(fileobj=stored)
            if file.read(4) != b"XDF:":
                raise ValueError("it does not begin as XDF does")
            while width := file.read(1):
                length = int.from_bytes(file.read(width[0]), "little") - 2
                self.is_torn = True
                if width[0] not in (1, 4, 8) or len(head := file.read(2)) < 2:
                    return
                (tag,), stream = struct.unpack("<H", head), 0
                if tag not in _WITHOUT_STREAM:
                    stream, length = int.from_bytes(file.read(4), "little"), length - 4
                if not 0 <= length <= (size - stored.tell() if file is stored else _LONGEST_CHUNK):
                    return
                if not wanted(tag, stream):
                    file.seek(length, 1)
                elif len(content := file.read(length)) == length:
                    self.share = stored.tell() / size
                    yield XdfChunk(tag, stream, content)
                else:
                    return
                self.is_torn = False
