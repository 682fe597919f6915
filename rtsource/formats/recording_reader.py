"""Reads a run's XDF file in the order in which it was written, a chunk at a time."""

import json
import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.formats import protocol_log, recording, steering
from rtsource.formats.maps_reader import StoredMap
from rtsource.formats.xdf_writer import sample_layout
from rtsource.frames import SourceSpace
from rtsource.input.chunks import Chunk
from rtsource.input.xdf_chunks import Tag, XdfChunk, XdfWalk, is_xdf

log = logging.getLogger(__name__)

_COUNT_BYTES = 5  # Before a chunk's samples.
_TEXT_START = _COUNT_BYTES + struct.calcsize("<BdBI")
_SAMPLES = "samples"


class _Stream(NamedTuple):
    role: str
    header: Element

    def numbers(self, chunk: XdfChunk) -> tuple[Floats, Floats]:
        """(samples, channels), and their times."""
        layout = sample_layout(
            self.header.findtext("channel_format", ""), int(self.header.findtext("channel_count", ""))
        )
        rows = np.frombuffer(chunk.content, layout, offset=_COUNT_BYTES)
        return rows["values"], rows["time"]


def is_run(path: Path) -> bool:
    """Whether rtsource recorded it."""
    if not is_xdf(path):
        return False
    with reading(path, "recording"):
        header = next(XdfWalk(path).chunks(lambda tag, stream: True), None)
        version = header.xml().findtext("rtsource_format") if header and header.tag == Tag.FILE_HEADER else None
        _require_known(path, version, recording.VERSION)
        return version is not None


class RunReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._walk = XdfWalk(path)
        self._streams: dict[int, _Stream] = {}

    @property
    def share(self) -> float:
        """Of the file that has been read."""
        return self._walk.share

    def has_samples(self) -> bool:
        """A frame's samples come before it, so a frame that comes first shows that there are none."""
        with reading(self._path, "recording"):
            return next((stream.role == _SAMPLES for stream, _ in self._chunks(_SAMPLES, "maps")), False)

    def is_steered(self) -> bool:
        """Older recordings hold only the settings."""
        with reading(self._path, "recording"):
            next(self._chunks("settings"), None)
        return any(stream.role == "steering" for stream in self._streams.values())

    def events(self) -> Iterator[steering.Command | Chunk]:
        """The samples are the numbers that were sent, not yet in SI units."""
        with reading(self._path, "recording"):
            for stream, chunk in self._chunks("steering", _SAMPLES):
                if stream.role == _SAMPLES:
                    rows, times = stream.numbers(chunk)
                    yield Chunk(rows.T, times)
                else:
                    _require_known(self._path, stream.header.findtext("desc/version"), steering.VERSION)
                    yield steering.read_command(_text(chunk))
        if self._walk.is_torn:
            log.warning(
                "%s is cut off or damaged after %.0f%% of it; it was read up to there.", self._path, 100 * self.share
            )

    def protocol_log(self) -> Iterator[protocol_log.Entry]:
        with reading(self._path, "recording"):
            for stream, chunk in self._chunks("protocol"):
                _require_known(self._path, stream.header.findtext("desc/version"), protocol_log.VERSION)
                yield protocol_log.read_entry(_text(chunk))

    def texts(self, role: str) -> Iterator[tuple[float, str]]:
        """Those of one stream, such as `markers` or `summaries`, with their times."""
        with reading(self._path, "recording"):
            for _, chunk in self._chunks(role):
                yield struct.unpack_from("<d", chunk.content, _COUNT_BYTES + 1)[0], _text(chunk)

    def maps(self) -> Iterator[StoredMap]:
        spaces: dict[int, SourceSpace] = {}
        with reading(self._path, "recording"):
            for stream, chunk in self._chunks("summaries", "maps"):
                if stream.role == "summaries":  # Each comes just before its map.
                    summary = json.loads(_text(chunk))
                    continue
                if chunk.stream not in spaces:
                    spaces = {chunk.stream: _space(stream.header.findtext("desc/source_space", ""))}
                ((values,), (time,)), flagged = stream.numbers(chunk), bool(summary["quality"]["flags"])
                kind = summary["method"], tuple(summary["band"])
                yield StoredMap(float(time), flagged, kind, spaces[chunk.stream], values)

    def first_time(self) -> float:
        """Of its samples, from which `rtsource image` counts; without samples, of its maps."""
        with reading(self._path, "recording"):
            for stream, chunk in self._chunks(_SAMPLES, "maps"):
                return float(stream.numbers(chunk)[1][0])
        return 0.0

    def _chunks(self, *roles: str) -> Iterator[tuple[_Stream, XdfChunk]]:
        def wanted(tag: int, stream: int) -> bool:
            return tag == Tag.STREAM_HEADER or (tag == Tag.SAMPLES and self._streams[stream].role in roles)

        for chunk in self._walk.chunks(wanted):
            if chunk.tag == Tag.SAMPLES:
                yield self._streams[chunk.stream], chunk
            elif float((header := chunk.xml()).findtext("nominal_srate", "")):  # The input may have any name.
                self._streams[chunk.stream] = _Stream(_SAMPLES, header)
            else:
                self._streams[chunk.stream] = _Stream(header.findtext("name", "").removeprefix("rtsource-"), header)


def _require_known(path: Path, version: str | None, known: int) -> None:
    if version and int(version) > known:
        raise RtsourceError(f"{path} has format {version}, from a later rtsource; upgrade to read it.")


def _text(chunk: XdfChunk) -> str:
    return chunk.content[_TEXT_START:].decode()


def _space(text: str) -> SourceSpace:
    fields = json.loads(text)
    keys = ("to_mni", "to_mri", "to_scanner")
    to_mni, to_mri, to_scanner = (None if fields.get(key) is None else np.array(fields[key]) for key in keys)
    vertices = tuple(np.array(part) for part in fields.get("vertices", ()))
    return SourceSpace(np.array(fields["positions"]), to_mni, to_mri, fields["anatomy"], vertices, to_scanner)
