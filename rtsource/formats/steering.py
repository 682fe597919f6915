"""Whatever steered a run, as the JSON in its recording's stream `rtsource-steering`. See `docs/files.md`."""

import base64
import io
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, TypeAdapter

from rtsource.arrays import Floats
from rtsource.experiment.baseline import Baseline
from rtsource.experiment.protocol.plan import Plan
from rtsource.experiment.protocol.runner import Progress
from rtsource.feedback.decoding.training import Training
from rtsource.formats.baseline import read_baseline, write_baseline
from rtsource.formats.decoder import read_decoder, write_decoder
from rtsource.frames import Action
from rtsource.settings.values import Transform

VERSION = 2  # 1 lacks the commands for protocols, decoders, lateness and head tracking.


def _in_base64(write: Any, read: Any) -> tuple[PlainValidator, PlainSerializer]:
    """For a value that has a file format of its own."""

    def encoded(value: Any) -> str:
        write(file := io.BytesIO(), value)
        return base64.b64encode(file.getvalue()).decode()

    def decoded(given: Any) -> Any:
        return read(io.BytesIO(base64.b64decode(given))) if isinstance(given, str) else given

    return PlainValidator(decoded), PlainSerializer(encoded, return_type=str, when_used="json")


_Array = Annotated[Floats, *_in_base64(np.save, np.load)]
_Baseline = Annotated[Baseline, *_in_base64(write_baseline, read_baseline)]
_Training = Annotated[Training, *_in_base64(write_decoder, read_decoder)]
_Bytes = Annotated[bytes, *_in_base64(io.BytesIO.write, io.BytesIO.read)]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Begin(_Stored):
    do: Literal["begin"] = "begin"
    settings: dict[str, Any]
    participant: str | None = None


class NamedFile(_Stored):
    """One that a setting names. Its `content` is left out if it is large, or if the last connection had it."""

    name: str
    sha256: str
    content: _Bytes | None = None


class Connect(_Stored):
    """`scales` take the stream's numbers to SI units. Each setting's `files` begin with the one that it names."""

    do: Literal["connect"] = "connect"
    description: str
    scales: list[float]
    files: dict[str, list[NamedFile]] = {}


class HeldBaseline(_Stored):
    baseline: _Baseline
    is_set_aside: bool
    is_from_other_cleaning: bool


class UnfinishedBaseline(_Stored):
    seconds: float
    part: _Baseline | None
    is_reviewed: bool


class RegionState(_Stored):
    smoothed: list[tuple[tuple[float, float], float]]
    over_channels: _Array


class PairState(_Stored):
    band: tuple[float, float] | None
    cross: _Array | None


class Resume(_Stored):
    """The state of a run that was going when its recording began. Its windows are filled again from `lead_in`."""

    do: Literal["resume"] = "resume"
    baseline: HeldBaseline | None
    unfinished: UnfinishedBaseline | None
    waiting: list[tuple[float, str]]
    passed: list[tuple[float, str]]
    regions: dict[str, RegionState]
    pairs: dict[str, PairState]
    lead_in: tuple[_Array, float] | None
    bad_spans: list[tuple[float, float]] = []
    training: _Training | None = None
    open_trials: list[tuple[float, str]] = []
    protocol: tuple[Plan, Progress] | None = None


class ChangeSettings(_Stored):
    do: Literal["change settings"] = "change settings"
    changes: dict[str, Any]


class Mark(_Stored):
    do: Literal["mark"] = "mark"
    timestamp: float
    label: str
    duration: float = 0.0


class RecordBaseline(_Stored):
    do: Literal["record baseline"] = "record baseline"
    seconds: float | None


class UseBaseline(_Stored):
    do: Literal["use baseline"] = "use baseline"
    baseline: _Baseline | None


class ForgetConditions(_Stored):
    do: Literal["forget conditions"] = "forget conditions"


class HeadMoving(_Stored):
    do: Literal["head moving"] = "head moving"
    is_moving: bool


class MoveHead(_Stored):
    do: Literal["move head"] = "move head"
    device_to_head: Transform


class TrackHead(_Stored):
    do: Literal["track head"] = "track head"
    timestamp: float
    device_to_head: Transform
    goodness: float


class NewParticipant(_Stored):
    do: Literal["new participant"] = "new participant"
    name: str | None


class ShiftClock(_Stored):
    """Seconds that are added to the sender's timestamps from here on."""

    do: Literal["shift clock"] = "shift clock"
    shift: float


class UseProtocol(_Stored):
    do: Literal["use protocol"] = "use protocol"
    plan: Plan | None


class ActOnProtocol(_Stored):
    do: Literal["act on protocol"] = "act on protocol"
    action: Action


class UseDecoder(_Stored):
    do: Literal["use decoder"] = "use decoder"
    training: _Training | None


class Late(_Stored):
    """Whether the frames of the samples from here on came too late for feedback."""

    do: Literal["late"] = "late"
    is_late: bool


Command = (
    Begin
    | Connect
    | Resume
    | ChangeSettings
    | Mark
    | RecordBaseline
    | UseBaseline
    | ForgetConditions
    | HeadMoving
    | MoveHead
    | TrackHead
    | NewParticipant
    | ShiftClock
    | UseProtocol
    | ActOnProtocol
    | UseDecoder
    | Late
)
_COMMANDS: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="do")])


def read_command(text: str) -> Command:
    return _COMMANDS.validate_json(text)
