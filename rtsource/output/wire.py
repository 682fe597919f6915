"""The messages. `docs/wire-format.md` describes them for clients."""

from dataclasses import dataclass
from typing import Literal, Self

import msgpack
from pydantic import BaseModel, Field

from rtsource.frames import Frame, Peak, Quality, RegionValue, SourceSpace

VERSION = 1

State = Literal["waiting", "warming_up", "running", "stalled"]


class Map(BaseModel):
    """A map as JSON. The binary message has the same keys."""

    version: int
    seq: int
    timestamp: float = Field(description="LSL clock of the newest sample in the map")
    source_space: str = Field(description="The id of the source space that orders `values`")
    method: str
    unit: str
    band: tuple[float, float]
    flags: tuple[str, ...] = Field(description="Reasons to distrust the map; empty when there are none")
    values: list[float | None] = Field(description="null where a point was not scanned")


class Summary(BaseModel):
    seq: int
    timestamp: float
    peaks: tuple[Peak, ...]
    regions: dict[str, RegionValue]
    quality: Quality


class Points(BaseModel):
    """The source space."""

    id: str
    positions: list[tuple[float, float, float]] = Field(description="Metres in MNE's head frame")
    to_mni: list[list[float]] | None = Field(description="4 x 4 affine from the head frame to MNI305, in metres")
    anatomy: str = Field(description="What the points lie in: sphere, template, subject or unknown")


class StreamStatus(BaseModel):
    name: str
    sfreq: float | None = None
    channels: int | None = Field(default=None, description="How many are imaged")
    left_out: dict[str, str] = Field(default={}, description="The others, each with the reason")


class Latency(BaseModel):
    """Milliseconds from the newest sample's timestamp until its map is ready, over the last 1,000 maps."""

    p50: float
    p95: float
    p99: float


class Drops(BaseModel):
    """Counts since the service started."""

    maps: int = Field(description="Not computed, because the engine was catching up")
    websocket: int = Field(description="Messages that slow websocket clients missed")
    mqtt: int = Field(description="Frames that a slow broker missed")


class Status(BaseModel):
    station: str
    state: State
    detail: str = Field(description="The state, as a sentence")
    seq: int = Field(description="Of the newest map; 0 before the first")
    stream: StreamStatus
    source_space: str | None
    rank: int | None
    scanned: float | None = Field(description="Share of the points in the newest map")
    bad_channels: dict[str, str] = Field(description="Channels that are out for now, each with the reason")
    rate: float = Field(description="Maps a second, lately")
    behind: bool = Field(description="Whether the engine is skipping maps to catch up")
    latency_ms: Latency | None
    drops: Drops
    mqtt_connected: bool
    notes: list[str] = Field(description="What had to be assumed, or looks wrong")


def _header(frame: Frame) -> dict[str, object]:
    return {
        "version": VERSION,
        "seq": frame.seq,
        "timestamp": frame.timestamp,
        "source_space": frame.source_space,
        "method": frame.method,
        "unit": frame.unit,
        "band": frame.band,
        "flags": frame.quality.flags,
    }


def map_json(frame: Frame) -> str:
    """pydantic writes NaN as null."""
    return Map.model_validate({**_header(frame), "values": frame.values.tolist()}).model_dump_json()


def points_json(space: SourceSpace) -> str:
    positions, to_mni = space.positions.round(6).tolist(), None if space.to_mni is None else space.to_mni.tolist()
    return Points(id=space.id, positions=positions, to_mni=to_mni, anatomy=space.anatomy).model_dump_json()


@dataclass(frozen=True)
class Packet:
    """A frame, encoded once for all consumers."""

    frame: Frame
    map: bytes
    summary: str

    @classmethod
    def of(cls, frame: Frame) -> Self:
        summary = Summary(
            seq=frame.seq,
            timestamp=frame.timestamp,
            peaks=frame.peaks,
            regions=frame.regions,
            quality=frame.quality,
        )
        values = frame.values.astype("<f4", copy=False).tobytes()
        return cls(frame, msgpack.packb({**_header(frame), "values": values}), summary.model_dump_json())
