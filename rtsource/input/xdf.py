"""LabRecorder's XDF files."""

import logging
import tempfile
import weakref
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pyxdf

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.input.description import read_description
from rtsource.sensors.selection import FEWEST_CHANNELS

logging.getLogger("pyxdf").setLevel(logging.ERROR)


class XdfReader:
    """pyxdf reads a file in one go, so each piece is passed on to a temporary file as it comes."""

    def __init__(self, path: Path, stream_name: str | None) -> None:
        headers = pyxdf.resolve_streams(path)
        wanted = _choose(headers, stream_name, path)
        texts = [header["stream_id"] for header in headers if _holds_markers(header)]
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        failures: list[OSError] = []

        def spool(values: Any, stamps: Floats, header: Any, stream_id: int) -> tuple[Any, Floats, Any]:
            if stream_id != wanted:
                return values, stamps, header
            try:
                self._spool.write(np.asarray(values, dtype=np.float64).tobytes())
            except OSError as error:  # pyxdf would take it for a damaged piece, and go on.
                failures.append(error)
            return np.empty((len(stamps), 0)), stamps, header

        # Smoothing the timestamps would hide gaps.
        streams, _ = pyxdf.load_xdf(path, [wanted, *texts], on_chunk=spool, dejitter_timestamps=False)
        if failures:
            raise RtsourceError(f"Cannot unpack {path} ({failures[0].strerror}); set TMPDIR to a folder with room.")
        by_id = {stream["info"]["stream_id"]: stream for stream in streams}
        stamps = by_id[wanted]["time_stamps"]
        if not len(stamps):
            raise RtsourceError(f"The chosen stream in {path} has no samples; name another as xdf_stream.")
        self.declared = read_description(_element("info", by_id[wanted]["info"]))
        self.n_samples = len(stamps)
        self._times = stamps - stamps[0]
        self.markers = sorted(
            (float(stamp - stamps[0]), str(sample[0]))
            for stream_id in texts
            for stamp, sample in zip(by_id[stream_id]["time_stamps"], by_id[stream_id]["time_series"], strict=True)
        )

    def read(self, start: int, stop: int) -> tuple[Floats, Floats]:
        row_bytes = 8 * len(self.declared.units)
        self._spool.seek(start * row_bytes)
        rows = np.frombuffer(self._spool.read((stop - start) * row_bytes)).reshape(stop - start, -1)
        return rows.T, self._times[start:stop]


def _holds_markers(header: dict[str, Any]) -> bool:
    return header["channel_format"] == "string" and header["type"] != "JSON"


def _choose(headers: list[dict[str, Any]], name: str | None, path: Path) -> int:
    sampled = [header for header in headers if header["channel_format"] != "string" and header["nominal_srate"] > 0]
    if name is None:
        fitting = [header for header in sampled if header["channel_count"] >= FEWEST_CHANNELS] or sampled
    else:
        fitting = [header for header in sampled if header["name"] == name]
    if not sampled:
        raise RtsourceError(f"{path} has no evenly sampled stream; record the MEG or EEG stream too.")
    if len(fitting) != 1:
        names = some(header["name"] for header in sampled)
        raise RtsourceError(f"{path} has the sampled streams {names}; name one of them as xdf_stream.")
    return fitting[0]["stream_id"]


def _element(tag: str, content: Any, parent: Element | None = None) -> Element:
    """Back from pyxdf's nested lists to the XML that a live stream gives."""
    node = Element(tag) if parent is None else SubElement(parent, tag)
    if not isinstance(content, dict):
        node.text = content if isinstance(content, str) else None
        return node
    for name, children in content.items():
        for child in children if isinstance(children, list) else ():
            _element(name, child, node)
    return node
