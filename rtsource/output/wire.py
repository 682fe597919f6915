"""The messages. `docs/wire-format.md` describes them for clients."""

import json
from dataclasses import dataclass
from typing import Any, Literal, Self

import msgpack
import numpy as np
from pydantic import BaseModel, Field, TypeAdapter

from rtsource.errors import RtsourceError
from rtsource.frames import (
    Analysis,
    BaselineState,
    Component,
    Evoked,
    Frame,
    HeadState,
    PairValue,
    Peak,
    ProtocolEvent,
    ProtocolState,
    Quality,
    RegionValue,
    SensorSignals,
    Source,
    SourceSpace,
)

VERSION = 1

State = Literal["waiting", "warming_up", "running", "stalled"]
_SIGNALS = TypeAdapter(SensorSignals)
_PREVIOUS = "The `seq` of the frame that was published before this one; 0 for the first"


class Map(BaseModel):
    """A map as JSON. The binary message has the same keys."""

    version: int
    seq: int
    previous_seq: int | None = Field(default=None, description=_PREVIOUS)
    timestamp: float = Field(description="LSL clock of the newest sample in the map")
    source_space: str = Field(description="The id of the source space that orders `values`")
    method: str
    unit: str
    band: tuple[float, float]
    flags: tuple[str, ...] = Field(description="Reasons to distrust the map; empty when there are none")
    significant_above: float | None = Field(default=None, description="A higher value has p < 0.05 over the whole map")
    significant_below: float | None = Field(default=None, description="The same for a decrease, if the map has those")
    values: list[float | None] = Field(description="null where a point was not scanned")


class Summary(BaseModel):
    seq: int
    previous_seq: int | None = Field(default=None, description=_PREVIOUS)
    timestamp: float
    peaks: tuple[Peak, ...]
    sources: tuple[Source, ...]
    method: str
    band: tuple[float, float]
    regions: dict[str, RegionValue]
    pairs: dict[str, PairValue]
    course_rate: float = Field(description="Samples a second in the regions' `course`")
    quality: Quality
    significant_above: float | None = None
    significant_below: float | None = None
    decoded: dict[str, float] | None = Field(default=None, description="Each label's probability; null until trained")
    protocol: ProtocolState | None = None
    head: HeadState | None = Field(default=None, description="Only with `head_tracking`")


class AnalysisResult(BaseModel):
    """A slow method's result, beside the main map."""

    timestamp: float
    source_space: str
    method: str
    unit: str
    band: tuple[float, float]
    flags: tuple[str, ...]
    peaks: tuple[Peak, ...]
    sources: tuple[Source, ...]
    values: list[float | None]


class EvokedAverage(BaseModel):
    trials: int
    times: list[float] = Field(description="Seconds from the marker")
    channels: tuple[str, ...]
    kinds: tuple[str, ...]
    samples: list[list[float | None]] = Field(description="A row for each channel, in SI units; null for a bad one")


class EvokedComponent(BaseModel):
    topography: list[float | None] = Field(description="Each channel's signal for 1 A m")
    course: list[float] = Field(description="The mean moment in A m, at each of the average's times")
    spread: list[float] = Field(description="Its standard deviation over the trials")
    source: Source
    goodness: float
    values: list[float | None] = Field(description="The share of the topography that a dipole at each point explains")


class Components(BaseModel):
    source_space: str
    components: list[EvokedComponent]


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


class TrueSource(BaseModel):
    name: str
    position: tuple[float, float, float]
    moment: float


class Truth(BaseModel):
    """What a simulator's marker says of its sources."""

    sources: list[TrueSource] = Field(max_length=100)


class Recording(BaseModel):
    name: str = Field(description="The file's, in the service's folder for recordings")
    samples: bool = Field(description="Whether it holds the raw samples, and so can be imaged again")
    error: str | None = Field(description="Why it has stopped by itself")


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
    samples: int = Field(description="Taken in since the service started")
    errors: int = Field(description="Unexpected exceptions since the service started")
    mqtt_connected: bool
    band: tuple[float, float]
    method: str
    participant: str | None = Field(default=None, description="The name that the present participant was given")
    baseline: BaselineState
    markers_connected: bool
    recording: bool = Field(description="Whether a file is being written")
    true_sources: list[TrueSource] = Field(description="Only with a simulator")
    notes: list[str] = Field(description="What had to be assumed, or looks wrong")


def _header(frame: Frame) -> dict[str, object]:
    return {
        "version": VERSION,
        "seq": frame.seq,
        "previous_seq": frame.previous_seq,
        "timestamp": frame.timestamp,
        "source_space": frame.source_space,
        "method": frame.method,
        "unit": frame.unit,
        "band": frame.band,
        "flags": frame.quality.flags,
        "significant_above": frame.significant_above,
        "significant_below": frame.significant_below,
    }


def read_map(message: bytes) -> dict[str, Any]:
    """The keys of a binary map that this release knows, other than `version`, with `values` as an array."""
    try:
        fields = msgpack.unpackb(message)
        header = Map.model_validate({**fields, "values": []})
        values = np.frombuffer(fields["values"], "<f4")
    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
        raise RtsourceError("The message is not a map; check the topic or the address.") from None
    if header.version != VERSION:
        raise RtsourceError(f"The map has version {header.version}; upgrade rtsource to read it.")
    return {**header.model_dump(exclude={"version"}), "values": values}


def map_json(frame: Frame) -> str:
    """pydantic writes NaN as null."""
    return Map.model_validate({**_header(frame), "values": frame.values.tolist()}).model_dump_json()


def analysis_json(analysis: Analysis) -> str:
    return AnalysisResult.model_validate({**vars(analysis), "values": analysis.values.tolist()}).model_dump_json()


def analysis_message(analysis: Analysis) -> bytes:
    described = AnalysisResult.model_validate({**vars(analysis), "values": []}).model_dump()
    return msgpack.packb({"version": VERSION, **described, "values": analysis.values.astype("<f4").tobytes()})


def average_json(evoked: Evoked, most_times: int) -> str:
    step = -(-len(evoked.times) // most_times)
    thinned = {"times": evoked.times[::step].tolist(), "samples": evoked.samples[:, ::step].tolist()}
    return EvokedAverage.model_validate(vars(evoked) | thinned).model_dump_json()


def components_json(space: SourceSpace, found: list[Component]) -> str:
    arrays = "topography", "course", "spread", "values"
    listed = [vars(own) | {key: getattr(own, key).tolist() for key in arrays} for own in found]
    return Components.model_validate({"source_space": space.id, "components": listed}).model_dump_json()


def event_json(event: ProtocolEvent) -> str:
    return json.dumps(vars(event), separators=(",", ":"))


def signals_json(signals: SensorSignals) -> str:
    return _SIGNALS.dump_json(signals).decode()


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
        summary = Summary.model_validate(frame, from_attributes=True)
        values = frame.values.astype("<f4", copy=False).tobytes()
        return cls(frame, msgpack.packb({**_header(frame), "values": values}), summary.model_dump_json())
