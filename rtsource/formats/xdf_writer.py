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
from rtsource.errors import RtsourceError, writing

log = logging.getLogger(__name__)

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_DTYPES = {"float32": "<f4", "double64": "<f8"}
_SYNC_SECONDS = 0.5
_MOST_QUEUED = 20_000  # Chunks; about a minute's.


def element(tag: str, **children: object) -> Element:
    node = Element(tag)
    for name, value in children.items():
        if isinstance(value, Element):
            node.append(value)
        else:
            SubElement(node, name).text = str(value)
    return node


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
        self._queue.put(b"XDF:" + _chunk(_FILE_HEADER, tostring(header)))
        self._thread = threading.Thread(target=self._run, name="rtsource", daemon=True)
        self._thread.start()

    def add_stream(self, info: Element) -> Stream:
        stream = Stream(struct.pack("<I", len(self._streams) + 1), info.findtext("channel_format", ""))
        self._streams.append(stream)
        self._put(_chunk(_STREAM_HEADER, stream.id + tostring(info)))
        return stream

    def add_numbers(self, stream: Stream, rows: Floats, timestamps: Floats) -> None:
        layout = np.dtype([("size", "u1"), ("time", "<f8"), ("values", _DTYPES[stream.format], (rows.shape[1],))])
        samples = np.empty(len(rows), layout)
        samples["size"], samples["time"], samples["values"] = 8, timestamps, rows
        self._add(stream, samples.tobytes(), len(rows), timestamps[0], timestamps[-1])

    def add_text(self, stream: Stream, text: str, timestamp: float) -> None:
        data = text.encode(errors="replace")
        self._add(stream, struct.pack("<BdBI", 8, timestamp, 4, len(data)) + data, 1, timestamp, timestamp)

    def close(self) -> None:
        for stream in self._streams:
            footer = element(
                "info", first_timestamp=stream.first, last_timestamp=stream.last, sample_count=stream.count
            )
            self._put(_chunk(_FOOTER, stream.id + tostring(footer)))
        self._queue.put(None)
        self._thread.join(0.8)

    def _add(self, stream: Stream, samples: bytes, count: int, first: float, last: float) -> None:
        if not stream.count:
            stream.first = float(first)
            # The timestamps are on this machine's clock already.
            self._put(_chunk(_CLOCK_OFFSET, stream.id + struct.pack("<dd", first, 0.0)))
        stream.count, stream.last = stream.count + count, float(last)
        self._put(_chunk(_SAMPLES, stream.id + struct.pack("<BI", 4, count) + samples))

    def _put(self, chunk: bytes) -> None:
        if self.error is None and self._queue.qsize() > _MOST_QUEUED:
            self._fail("the disk cannot keep up")
        if self.error is None:
            self._queue.put(chunk)

    def _run(self) -> None:
        whole, synced = 0, time.monotonic()
        with self._file as file:
            try:
                while (chunk := self._queue.get()) is not None:
                    if due := time.monotonic() - synced > _SYNC_SECONDS:
                        chunk += _chunk(_BOUNDARY, _BOUNDARY_MARK)
                    rest = memoryview(chunk)
                    while rest:
                        rest = rest[file.write(rest) :]
                    whole += len(chunk)
                    if due:
                        os.fsync(file.fileno())
                        synced = time.monotonic()
            except OSError as error:
                with suppress(OSError):
                    file.truncate(whole)
                self._fail(str(error.strerror).lower())

    def _fail(self, reason: str) -> None:
        self.error = f"The recording has stopped: {reason}. The file opens up to here, and the maps go on."
        log.error(self.error)


def _chunk(tag: int, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content
