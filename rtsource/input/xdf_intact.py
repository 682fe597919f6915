"""What is whole in an XDF file, as a file for pyxdf, which stops at some kinds of damage."""

import io
from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from rtsource.input.xdf_chunks import BOUNDARY_MARK, Tag, XdfChunk, XdfWalk

_BOUNDARY = XdfChunk(Tag.BOUNDARY, 0, BOUNDARY_MARK).packed()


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


def intact(walk: XdfWalk, streams: set[int]) -> io.BufferedIOBase:
    return _Pieces(_pieces(walk, streams))


def _pieces(walk: XdfWalk, streams: set[int]) -> Iterator[bytes]:
    yield b"XDF:"
    for chunk in walk.chunks(lambda tag, stream: tag not in (Tag.FILE_HEADER, Tag.BOUNDARY) and stream in streams):
        if chunk.tag == Tag.FOOTER:
            with suppress(ParseError, ValueError, OverflowError):
                count = int(float(chunk.xml().findtext("sample_count", "")))
                yield chunk._replace(content=f"<info><sample_count>{count}</sample_count></info>".encode()).packed()
        elif chunk.tag != Tag.CLOCK_OFFSET or len(chunk.content) == 16:
            yield chunk.packed() + _BOUNDARY


class _Pieces(io.BufferedIOBase):
    """No read goes beyond a piece, so after bad samples pyxdf finds the boundary at that piece's end."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._piece = io.BytesIO()
        self._start = 0

    def read(self, size: int | None = -1) -> bytes:
        if (content := self._piece.read(size)) or size == 0:
            return content
        self._start, self._piece = self.tell(), io.BytesIO(next(self._pieces, b""))
        return self._piece.read(size)

    def tell(self) -> int:
        return self._start + self._piece.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._piece.seek(max(0, offset - self._start + (self.tell() if whence == io.SEEK_CUR else 0)))
        return self.tell()
