"""What goes into a run's XDF file. `docs/files.md` describes it."""

import json
import threading
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from rtsource.arrays import Floats
from rtsource.columns import columns, label
from rtsource.formats import protocol_log, steering
from rtsource.formats.xdf_writer import Stream, XdfWriter, element
from rtsource.frames import Frame, ProtocolEvent, SourceSpace
from rtsource.settings import Settings

VERSION = 1
_TEXTS = {"settings": "JSON", "summaries": "JSON", "markers": "Markers", "steering": "JSON", "protocol": "JSON"}


class Recorder:
    """A run's journal, and its frames. It may be called from any thread. `clock` is the one that frames are on."""

    def __init__(self, path: Path, with_samples: bool, clock: Callable[[], float]) -> None:
        self._writer = XdfWriter(path, element("info", version="1.0", rtsource_format=VERSION))
        self.name = path.name
        self.with_samples = with_samples
        self._clock = clock
        self._lock = threading.Lock()
        descriptions = {
            "steering": element("desc", version=steering.VERSION),
            "protocol": element("desc", version=protocol_log.VERSION),
        }
        self._texts = {
            name: self._add_stream(name, kind, 1, "string", descriptions.get(name)) for name, kind in _TEXTS.items()
        }
        self._maps: Stream | None = None
        self._samples: tuple[Stream, Floats] | None = None  # With the scales to SI units.
        self._regions: tuple[list[str], Stream] | None = None
        self._connections = 0
        self._last_files: dict[str, list[steering.NamedFile]] = {}

    @property
    def error(self) -> str | None:
        return self._writer.error

    def steered(self, command: steering.Command) -> None:
        self._text("steering", command.model_dump_json(), self._clock())

    def settings(self, settings: Settings) -> None:
        self._text("settings", settings.model_dump_json(), self._clock())

    def marker(self, label: str, timestamp: float) -> None:
        self._text("markers", label, timestamp)

    def logged(self, entry: protocol_log.Entry) -> None:
        self._text("protocol", protocol_log.entry_json(entry), entry.timestamp)
        if isinstance(entry, ProtocolEvent):
            self.marker(entry.marker, entry.timestamp)

    def connected(self, command: steering.Connect, space: SourceSpace) -> None:
        """Each connection has streams of its own, since the channels and the points may have changed."""
        with self._lock:
            self._connections += 1
            description = element("desc", source_space=_space_json(space))
            self._maps = self._add_stream("maps", "SourceMaps", len(space.positions), "float32", description)
            if self.with_samples:
                stream = self._writer.add_stream(self._samples_header(command.description))
                self._samples = stream, np.array(command.scales)
        self.steered(self._without_needless_files(command))

    def samples(self, samples: Floats, timestamps: Floats) -> None:
        """(channels, samples) in SI units. They are stored as the numbers that were sent."""
        with self._lock:
            if self._samples and len(timestamps):
                stream, scales = self._samples
                self._writer.add_numbers(stream, samples.T / scales, timestamps)

    def frame(self, frame: Frame, summary: str) -> None:
        flat, time = columns(frame), np.array([frame.timestamp])
        labels = [label(path) for path in flat]
        self._text("summaries", summary, frame.timestamp)
        with self._lock:
            assert self._maps
            self._writer.add_numbers(self._maps, frame.values[None], time)
            if self._regions is None or self._regions[0] != labels:
                channels = Element("channels")
                channels.extend(element("channel", label=text) for text in labels)
                self._regions = (
                    labels,
                    self._add_stream("regions", "Regions", len(labels), "double64", element("desc", channels=channels)),
                )
            self._writer.add_numbers(self._regions[1], np.array([list(flat.values())]), time)

    def close(self) -> None:
        """It raises if anything that it took is not on the disk."""
        with self._lock:
            self._writer.end()
        self._writer.close()

    def _text(self, stream: str, text: str, timestamp: float) -> None:
        with self._lock:
            self._writer.add_text(self._texts[stream], text, timestamp)

    def _without_needless_files(self, command: steering.Connect) -> steering.Connect:
        last, self._last_files = self._last_files, command.files
        files = {
            key: [
                file.model_copy(update={"content": None})
                if file in last.get(key, ()) or not self.with_samples
                else file
                for file in named
            ]
            for key, named in command.files.items()
        }
        return command.model_copy(update={"files": files})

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


def _space_json(space: SourceSpace) -> str:
    """The wire's source space, and what an export needs beyond it."""
    affines = (space.to_mni, space.to_mri, space.to_scanner)
    to_mni, to_mri, to_scanner = (None if affine is None else affine.tolist() for affine in affines)
    positions, vertices = space.positions.round(6).tolist(), [part.tolist() for part in space.vertices]
    fields = {"id": space.id, "positions": positions, "to_mni": to_mni, "anatomy": space.anatomy}
    return json.dumps(
        fields | {"to_mri": to_mri, "to_scanner": to_scanner, "vertices": vertices}, separators=(",", ":")
    )
