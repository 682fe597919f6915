"""What is whole in an XDF file, as a file for pyxdf, which stops at some kinds of damage."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from rtsource.input.xdf_chunks import BOUNDARY_MARK, Tag, XdfChunk, XdfWalk

_BOUNDARY = XdfChunk(Tag.BOUNDARY, 0, BOUNDARY_MARK).packed()
_KEPT_BYTES = 2**22  # After bad samples, pyxdf looks a megabyte ahead for a boundary, and seeks back to it.


def survey(walk: XdfWalk) -> tuple[dict[int, Element], set[int]]:
    """The streams' headers, and which of them have samples."""
    headers, filled = {}, set()
    for chunk in walk.chunks(
        lambda tag, stream: tag == Tag.STREAM_HEADER or (tag == Tag.SAMPLES and stream not in filled)
    ):
        if chunk.tag == Tag.STREAM_HEADER:
            with suppress(ParseError):
                headers[chunk.stream] = chunk.xml()
        elif chunk.content and any(chunk.content[1 : 1 + chunk.content[0]]):
            filled.add(chunk.stream)
    return headers, filled


def intact(walk: XdfWalk, streams: set[int]) -> io.BufferedReader:
    return io.BufferedReader(_Joined(_pieces(walk, streams)))


def _pieces(walk: XdfWalk, streams: set[int]) -> Iterator[bytes]:
    yield b"XDF:"
    for chunk in walk.chunks(lambda tag, stream: tag not in (Tag.FILE_HEADER, Tag.BOUNDARY) and stream in streams):
        if chunk.tag == Tag.FOOTER:
            with suppress(ParseError, ValueError, OverflowError):
                count = int(float(chunk.xml().findtext("sample_count", "")))
                yield chunk._replace(content=f"<info><sample_count>{count}</sample_count></info>".encode()).packed()
        elif chunk.tag != Tag.CLOCK_OFFSET or len(chunk.content) == 16:
            yield chunk.packed() + _BOUNDARY


class _Joined(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._held = bytearray()
        self._dropped = self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(self._dropped, offset + (self._position if whence == io.SEEK_CUR else 0))
        return self._position

    def readinto(self, buffer: Any) -> int:
        if (surplus := self._position - self._dropped - _KEPT_BYTES) > _KEPT_BYTES:
            del self._held[:surplus]
            self._dropped += surplus
        start = self._position - self._dropped
        while len(self._held) <= start and (piece := next(self._pieces, None)):
            self._held += piece
        part = self._held[start : start + len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)
