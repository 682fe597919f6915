"""LabRecorder's XDF files."""

import logging
import tempfile
import weakref
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyxdf

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.input.description import read_description
from rtsource.input.xdf_chunks import Tag, XdfWalk
from rtsource.sensors.selection import FEWEST_CHANNELS

logging.getLogger("pyxdf").setLevel(logging.ERROR)

_ANCHOR_SECONDS = 1.0
_NO_STAMPS, _NO_VALUES = np.empty(0), np.empty((0, 0))


class _Spool:
    """Takes a stream's samples from pyxdf, which would hold them all, into a temporary file.

    pyxdf is left just some anchors among the timestamps, on each side of every step. Its correction of the clock is
    linear between them.
    """

    def __init__(self, stream_id: int, anchor_seconds: float) -> None:
        self._stream_id = stream_id
        self._anchor_seconds = anchor_seconds
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._last = np.nan
        self.count = 0
        self.anchors: list[int] = []
        self.anchor_stamps: list[float] = []
        self.failure: OSError | None = None

    def on_chunk(self, values: Any, stamps: Floats, header: Any, stream_id: int) -> tuple[Any, Floats, Any]:
        if stream_id != self._stream_id:
            return values, stamps, header
        try:
            self._file.write(np.column_stack([stamps, values]).astype(np.float64).tobytes())
        except OSError as error:  # pyxdf would take it for a damaged piece, and go on.
            self.failure = error
        kept = self._new_anchors(stamps)
        return (np.empty((len(kept), 0)), kept, header) if len(kept) else (_NO_VALUES, _NO_STAMPS, header)

    def rows(self, start: int, stop: int, n_channels: int) -> Floats:
        """Each is a timestamp as it was recorded, and then the sample."""
        self._file.seek(start * 8 * (1 + n_channels))
        return np.frombuffer(self._file.read((stop - start) * 8 * (1 + n_channels))).reshape(stop - start, -1)

    def _new_anchors(self, stamps: Floats) -> Floats:
        stamps = np.append(self._last, stamps)  # From the last chunk's last.
        spans = np.floor(stamps / self._anchor_seconds) if self._anchor_seconds else np.arange(len(stamps))
        changes = np.flatnonzero(spans[1:] != spans[:-1])
        chosen = np.union1d(changes, changes + 1)
        chosen = chosen[self.count - 1 + chosen > (self.anchors[-1] if self.anchors else -1)]
        self.anchors += (self.count - 1 + chosen).tolist()
        self.anchor_stamps += stamps[chosen].tolist()
        self.count, self._last = self.count + len(stamps) - 1, stamps[-1]
        return stamps[chosen]


class XdfReader:
    def __init__(self, path: Path, stream_name: str | None) -> None:
        walk = XdfWalk(path).chunks(lambda tag, stream: tag == Tag.STREAM_HEADER)
        headers = {chunk.stream: chunk.xml() for chunk in walk}
        wanted = _choose(headers, stream_name, path)
        texts = [stream_id for stream_id, header in headers.items() if _holds_markers(header)]
        streams = self._load(path, wanted, texts, _ANCHOR_SECONDS)
        if self._spool.count > _count_in_footer(streams[wanted]):
            # Such a sample may have come with a wrong clock offset, which pyxdf drops if it sees every timestamp.
            streams = self._load(path, wanted, texts, 0.0)
        stamps = streams[wanted]["time_stamps"]
        if not len(stamps):
            raise RtsourceError(f"The chosen stream in {path} has no samples; name another as xdf_stream.")
        self.declared = read_description(headers[wanted])
        self._anchors = np.array(self._spool.anchors[: len(stamps)])
        self._offsets = stamps - self._spool.anchor_stamps[: len(stamps)]
        self._start = stamps[0]
        self.n_samples = self._spool.count - (len(self._spool.anchors) - len(stamps))
        self.markers = sorted(
            (float(stamp - stamps[0]), str(sample[0]))
            for stream_id in texts
            for stamp, sample in zip(streams[stream_id]["time_stamps"], streams[stream_id]["time_series"], strict=True)
        )

    def read(self, start: int, stop: int) -> tuple[Floats, Floats]:
        rows = self._spool.rows(start, stop, len(self.declared.units))
        offsets = np.interp(np.arange(start, stop), self._anchors, self._offsets)
        return rows[:, 1:].T, rows[:, 0] + offsets - self._start

    def _load(self, path: Path, wanted: int, texts: list[int], anchor_seconds: float) -> dict[int, Any]:
        self._spool = spool = _Spool(wanted, anchor_seconds)
        # Smoothing the timestamps would hide gaps.
        streams, _ = pyxdf.load_xdf(path, [wanted, *texts], on_chunk=spool.on_chunk, dejitter_timestamps=False)
        if spool.failure:
            raise RtsourceError(f"Cannot unpack {path} ({spool.failure.strerror}); set TMPDIR to a folder with room.")
        return {stream["info"]["stream_id"]: stream for stream in streams}


def _count_in_footer(stream: dict[str, Any]) -> float:
    (count,) = (stream.get("footer", {}).get("info") or {}).get("sample_count") or ["inf"]
    return float(count)


def _is_text(header: Element) -> bool:
    return header.findtext("channel_format") == "string"


def _holds_markers(header: Element) -> bool:
    return _is_text(header) and header.findtext("type") != "JSON"


def _choose(headers: dict[int, Element], name: str | None, path: Path) -> int:
    sampled = {
        stream_id: header.findtext("name", "")
        for stream_id, header in headers.items()
        if not _is_text(header) and float(header.findtext("nominal_srate", "0")) > 0
    }
    if name is None:
        large = [key for key in sampled if int(headers[key].findtext("channel_count", "0")) >= FEWEST_CHANNELS]
        fitting = large or list(sampled)
    else:
        fitting = [key for key, own_name in sampled.items() if own_name == name]
    if not sampled:
        raise RtsourceError(f"{path} has no evenly sampled stream; record the MEG or EEG stream too.")
    if len(fitting) != 1:
        raise RtsourceError(f"{path} has the sampled streams {some(sampled.values())}; name one of them as xdf_stream.")
    return fitting[0]
