"""Appends to an XDF file from its own thread. The file is whole after every write, and trouble stops only it."""

import logging
import os
import queue
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import NotWritten, RtsourceError, writing
from rtsource.input.xdf_chunks import BOUNDARY_MARK, Tag

log = logging.getLogger(__name__)

_DTYPES = {"float32": "<f4", "double64": "<f8"}
_SYNC_SECONDS = 0.5
_MOST_QUEUED_BYTES = 500_000_000  # Four minutes of 306 channels at 1 kHz, with their maps.
_PATIENCE_SECONDS = 30.0  # On closing, for a disk that takes nothing at all.
_BYTES_AT_ONCE = 1 << 20  # So that a slow disk shows progress.


def element(tag: str, **children: object) -> Element:
    node = Element(tag)
    for name, value in children.items():
        if isinstance(value, Element):
            node.append(value)
        else:
            SubElement(node, name).text = str(value)
    return node


def sample_layout(form: str, n_channels: int) -> np.dtype[np.void]:
    """Of a numeric sample as this writer stores it: each has its own timestamp."""
    return np.dtype([("size", "u1"), ("time", "<f8"), ("values", _DTYPES[form], (n_channels,))])


@dataclass
class Stream:
    id: bytes
    format: str
    count: int = 0
    first: float = 0.0
    last: float = 0.0


class XdfWriter:
    def __init__(self, path: Path, header: Element) -> None:
        if path.exists():
            raise RtsourceError(f"{path} exists, and a recording never replaces one; choose another name.")
        with writing(path):
            self._file = path.open("xb", buffering=0)
        self.error: str | None = None
        self._streams: list[Stream] = []
        self._queue: queue.Queue[bytes | None] = queue.Queue()
        self._queued = self._written = 0  # Bytes. Each has one thread that writes it.
        self._is_whole = self._is_closed = self._had_failed = False
        self._put(b"XDF:" + _chunk(Tag.FILE_HEADER, tostring(header)))
        self._thread = threading.Thread(target=self._run, name="rtsource", daemon=True)
        self._thread.start()

    def add_stream(self, info: Element) -> Stream:
        stream = Stream(struct.pack("<I", len(self._streams) + 1), info.findtext("channel_format", ""))
        self._streams.append(stream)
        self._put(_chunk(Tag.STREAM_HEADER, stream.id + tostring(info)))
        return stream

    def add_numbers(self, stream: Stream, rows: Floats, timestamps: Floats) -> None:
        samples = np.empty(len(rows), sample_layout(stream.format, rows.shape[1]))
        samples["size"], samples["time"], samples["values"] = 8, timestamps, rows
        self._add(stream, samples.tobytes(), len(rows), timestamps[0], timestamps[-1])

    def add_text(self, stream: Stream, text: str, timestamp: float) -> None:
        data = text.encode(errors="replace")
        self._add(stream, struct.pack("<BdBI", 8, timestamp, 4, len(data)) + data, 1, timestamp, timestamp)

    def end(self) -> None:
        """Take nothing more."""
        if self._is_closed:
            return
        self._had_failed = not self._thread.is_alive()
        for stream in self._streams:
            footer = element(
                "info", first_timestamp=stream.first, last_timestamp=stream.last, sample_count=stream.count
            )
            self._put(_chunk(Tag.FOOTER, stream.id + tostring(footer)))
        self._is_closed = True
        self._queue.put(None)

    def close(self) -> None:
        """After `end`, wait for as long as the disk takes data. It raises if that leaves anything unwritten."""
        self._wait_for_the_disk()
        if not (self._is_whole or self._had_failed):
            raise NotWritten(
                self.error
                or f"The disk took nothing for {_PATIENCE_SECONDS:g} s, so up to {self._backlog / 1e6:.1f} MB of "
                "the recording's end may be lost; check the disk. The file opens up to there."
            )

    @property
    def _backlog(self) -> int:
        return self._queued - self._written

    def _wait_for_the_disk(self) -> None:
        self._thread.join(_SYNC_SECONDS)
        if self._thread.is_alive():
            log.info("Writing the recording's last %.1f MB.", self._backlog / 1e6)
        written = None
        while self._thread.is_alive() and self._written != written:
            written = self._written
            self._thread.join(_PATIENCE_SECONDS)

    def _add(self, stream: Stream, samples: bytes, count: int, first: float, last: float) -> None:
        if not stream.count:
            stream.first = float(first)
            # The timestamps are on this machine's clock already.
            self._put(_chunk(Tag.CLOCK_OFFSET, stream.id + struct.pack("<dd", first, 0.0)))
        stream.count, stream.last = stream.count + count, float(last)
        self._put(_chunk(Tag.SAMPLES, stream.id + struct.pack("<BI", 4, count) + samples))

    def _put(self, chunk: bytes) -> None:
        if self.error is None and self._backlog > _MOST_QUEUED_BYTES:
            self._fail("the disk cannot keep up")
        if self.error is None and not self._is_closed:
            self._queued += len(chunk)
            self._queue.put(chunk)

    def _run(self) -> None:
        whole, synced = 0, time.monotonic()
        with self._file as file:
            try:
                while (chunk := self._queue.get()) is not None:
                    whole += self._write(chunk)
                    if time.monotonic() - synced > _SYNC_SECONDS:
                        whole += self._write(_chunk(Tag.BOUNDARY, BOUNDARY_MARK), was_queued=False)
                        os.fsync(file.fileno())
                        synced = time.monotonic()
                os.fsync(file.fileno())
                self._is_whole = True
            except OSError as error:
                with suppress(OSError):
                    file.truncate(whole)
                self._fail(str(error.strerror).lower())

    def _write(self, chunk: bytes, was_queued: bool = True) -> int:
        rest = memoryview(chunk)
        while rest:
            count = self._file.write(rest[:_BYTES_AT_ONCE])
            rest = rest[count:]
            self._written += count * was_queued
        return len(chunk)

    def _fail(self, reason: str) -> None:
        self.error = f"The recording has stopped: {reason}. The file opens up to here, and the maps go on."
        log.error(self.error)


def _chunk(tag: int, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content
