"""What goes into a run's XDF file. `docs/files.md` describes it."""

import threading
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from rtsource.arrays import Floats
from rtsource.formats.columns import columns, label
from rtsource.formats.xdf_writer import Stream, XdfWriter, element
from rtsource.output.wire import Packet

VERSION = 1


class Recorder:
    """May be called from any thread."""

    def __init__(self, path: Path, with_samples: bool) -> None:
        self._writer = XdfWriter(path, element("info", version="1.0", rtsource_format=VERSION))
        self._with_samples = with_samples
        self._lock = threading.Lock()
        self._texts = {
            name: self._add_stream(name, kind, 1, "string")
            for name, kind in (("settings", "JSON"), ("summaries", "JSON"), ("markers", "Markers"))
        }
        self._maps: Stream | None = None
        self._samples: Stream | None = None
        self._regions: tuple[list[str], Stream] | None = None
        self._connections = 0

    @property
    def error(self) -> str | None:
        return self._writer.error

    def connected(self, description: str, n_points: int, source_space: str) -> None:
        """Each connection has streams of its own, since the channels and the points may have changed."""
        with self._lock:
            self._connections += 1
            self._maps = self._add_stream(
                "maps", "SourceMaps", n_points, "float32", element("desc", source_space=source_space)
            )
            if self._with_samples:
                self._samples = self._writer.add_stream(self._samples_header(description))

    def samples(self, numbers: Floats, timestamps: Floats) -> None:
        """(channels, samples), as they were sent."""
        with self._lock:
            if self._samples:
                self._writer.add_numbers(self._samples, numbers.T, timestamps)

    def text(self, stream: str, text: str, timestamp: float) -> None:
        with self._lock:
            self._writer.add_text(self._texts[stream], text, timestamp)

    def packet(self, packet: Packet) -> None:
        flat, time = columns(packet.frame), np.array([packet.frame.timestamp])
        labels = [label(path) for path in flat]
        self.text("summaries", packet.summary, packet.frame.timestamp)
        with self._lock:
            assert self._maps
            self._writer.add_numbers(self._maps, packet.frame.values[None], time)
            if self._regions is None or self._regions[0] != labels:
                channels = Element("channels")
                channels.extend(element("channel", label=text) for text in labels)
                self._regions = (
                    labels,
                    self._add_stream("regions", "Regions", len(labels), "double64", element("desc", channels=channels)),
                )
            self._writer.add_numbers(self._regions[1], np.array([list(flat.values())]), time)

    def close(self) -> None:
        with self._lock:
            self._writer.close()

    def _add_stream(self, name: str, kind: str, count: int, form: str, desc: Element | None = None) -> Stream:
        header = element(
            "info", name=f"rtsource-{name}", type=kind, channel_count=count, nominal_srate=0, channel_format=form
        )
        header.append(Element("desc") if desc is None else desc)
        return self._writer.add_stream(header)

    def _samples_header(self, description: str) -> Element:
        header = fromstring(description)
        for node in header.findall("channel_format"):
            node.text = "float32" if node.text in ("float32", "int16", "int8") else "double64"
        for node in header.findall("name") if self._connections > 1 else ():
            node.text = f"{node.text} ({self._connections})"
        return header
