"""The outputs that get every frame, straight from the engine's thread: the recording, LSL and OSC."""

from dataclasses import dataclass
from pathlib import Path

from rtsource.errors import RtsourceError
from rtsource.formats.recording import Recorder
from rtsource.input import lsl
from rtsource.input.chunks import Chunk
from rtsource.input.markers import Marker
from rtsource.output.outlets import LslOutlets, OscOutlet
from rtsource.output.wire import Packet
from rtsource.settings import Settings


@dataclass(frozen=True)
class Outputs:
    record: Path | None = None
    record_samples: bool = False
    lsl: bool = False
    osc: str | None = None


class Sinks:
    def __init__(self, outputs: Outputs, station: str, settings: Settings) -> None:
        if (outputs.record or outputs.record_samples) and not str(outputs.record).endswith(".xdf"):
            raise RtsourceError("A recording is an XDF file; give --record a name that ends in .xdf.")
        self._outlets: list[LslOutlets | OscOutlet] = [LslOutlets(station)] if outputs.lsl else []
        if outputs.osc:
            self._outlets.append(OscOutlet(outputs.osc, station))
        self._with_samples = outputs.record_samples
        self._recorder = Recorder(outputs.record, outputs.record_samples) if outputs.record else None
        self.settings(settings)

    @property
    def is_recording(self) -> bool:
        return self._recorder is not None and self._recorder.error is None

    @property
    def notes(self) -> list[str]:
        return [self._recorder.error] if self._recorder and self._recorder.error else []

    def settings(self, settings: Settings) -> None:
        if self._recorder:
            self._recorder.text("settings", settings.model_dump_json(), lsl.clock())

    def connected(self, inlet: lsl.Inlet, n_points: int, source_space: str) -> None:
        if self._recorder:
            self._recorder.connected(inlet.xml, n_points, source_space)

    def samples(self, chunk: Chunk, inlet: lsl.Inlet, shift: float) -> None:
        if self._recorder and self._with_samples:
            self._recorder.samples(chunk.samples / inlet.channels.scales[:, None], chunk.timestamps + shift)

    def marker(self, marker: Marker) -> None:
        if self._recorder:
            self._recorder.text("markers", marker.label, marker.timestamp)

    def packet(self, packet: Packet, rate: float) -> None:
        for outlet in self._outlets:
            outlet.send(packet.frame, rate)
        if self._recorder:
            self._recorder.packet(packet)

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()
