"""What the engine makes and the outputs send."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from rtsource.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class SourceSpace:
    """The points of a map: `positions` is (points, 3), in metres in the head frame.

    `to_mni` and `to_mri` are 4 x 4 affines from there, in metres. `anatomy` says what they rest on.
    `vertices` are MNE's numbers for the points: one array for a volume, or one a hemisphere.
    `to_mri` leads to FreeSurfer's surface frame, and `to_scanner` to the one in which viewers show that MRI.
    """

    positions: Floats
    to_mni: Floats | None = None
    to_mri: Floats | None = None
    anatomy: Literal["sphere", "template", "subject", "unknown"] = "unknown"
    vertices: tuple[Indices, ...] = ()
    to_scanner: Floats | None = None

    @cached_property
    def id(self) -> str:
        micrometres = np.round(self.positions * 1e6).astype("<i8")
        return hashlib.sha256(micrometres.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class Atlas:
    """For each point of the source space, `points` has an index into `labels`, or -1."""

    name: str
    source_space: str
    labels: list[str | int]
    points: list[int]


@dataclass(frozen=True)
class Peak:
    """A local maximum of a map. `p` is the chance that a map with no source has one this high, if that is known."""

    position: tuple[float, float, float]
    value: float
    p: float | None = None


@dataclass(frozen=True)
class Source:
    """A dipole: `strength` is its RMS moment in the band, in A m. An orientation's sign means nothing."""

    position: tuple[float, float, float]
    orientation: tuple[float, float, float] | None
    strength: float


@dataclass(frozen=True)
class Level:
    """`power` is the mean squared dipole moment, in (A m)^2. The others are its change from the baseline, if any."""

    power: float
    percent: float | None
    db: float | None
    z: float | None


@dataclass(frozen=True)
class BandValue(Level):
    smoothed: Level | None


@dataclass(frozen=True)
class RegionValue(BandValue):
    """In the mapped band. `course` is the wide-band moment in A m since the last frame.

    For each of its samples, `envelope` and `phase` are the band's amplitude in A m and its angle, as they were
    `envelope_delay` earlier. `ratios` are of two bands' powers.
    """

    bands: dict[str, BandValue]
    course: tuple[float, ...]
    flags: tuple[str, ...] = ()
    envelope: tuple[float, ...] = ()
    phase: tuple[float, ...] = ()
    ratios: dict[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class PairValue:
    """`laterality` is (first - second) / (first + second).

    The last four are of the sources once each one's leakage into the other's filter is undone; None if the two
    regions cannot be told apart.
    """

    laterality: float | None
    smoothed: float | None
    bands: dict[str, float | None]
    correlation: float | None
    coherence: float | None
    corrected_power: tuple[float, float] | None
    courses: tuple[tuple[float, ...], tuple[float, ...]] | None


@dataclass(frozen=True)
class Quality:
    """How far to trust a frame. `docs/wire-format.md` describes each field."""

    flags: tuple[str, ...]
    rank: int
    scanned: float
    regularization: float
    bad_channels: dict[str, str]
    independent_samples: float
    covariance_error: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class HeadState:
    """All None while the position is lost. `goodness` of the fit runs from 0 to 1.

    `displacement` is the metres by which the cortex lies, on average, from where the lead field has it.
    """

    displacement: float | None = None
    goodness: float | None = None
    device_to_head: tuple[tuple[float, ...], ...] | None = None


Stage = Literal["none", "ready", "running", "paused", "finished"]
Action = Literal["start", "pause", "skip", "stop"]
EventKind = Literal["started", "block", "block ended", "reward", "paused", "resumed", "finished", "stopped", "marker"]


@dataclass(frozen=True)
class ProtocolState:
    """What the participant is shown. In a sham it is the sham's, and nothing here says so.

    `docs/protocols.md` describes each field.
    """

    state: Stage = "none"
    name: str = ""
    block: str | None = None
    index: int | None = None
    blocks: int | None = None
    remaining: float | None = None
    instruction: str = ""
    display: Literal["bar", "circle", "cursor", "none"] = "none"
    sound: bool = False
    blind: bool = False
    value: float | None = None
    threshold: float | None = None
    level: float | None = None
    reward: bool = False
    score: int = 0
    withheld: str | None = None


@dataclass(frozen=True)
class ProtocolEvent:
    """A cue, a reward, a change of a protocol's state, or a marker. `index` counts the blocks from 0."""

    timestamp: float
    kind: EventKind
    label: str = ""
    index: int | None = None
    instruction: str = ""
    score: int = 0

    @property
    def marker(self) -> str:
        """For a marker stream."""
        return self.label if self.kind in ("block", "marker") else self.kind


@dataclass(frozen=True)
class DecoderState:
    """`accuracy` and `auc` are of the `tested` trials, each judged before it was learnt.

    Guessing gets an accuracy over `chance` in under 5% of runs. `skipped` trials had too few clean samples.
    """

    labels: tuple[str, ...]
    bands: tuple[tuple[float, float], ...]
    learning: bool
    trials: dict[str, int]
    skipped: int
    tested: int = 0
    accuracy: float | None = None
    chance: float | None = None
    auc: float | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """One map. `values` is (points,) float32, and NaN where a point was not scanned.

    A value beyond `significant_above` or `significant_below` has p < 0.05. `previous_seq` is that of the last frame
    that was made, where this one's time courses begin. `decoded` has a probability for each label in `decode`.
    """

    seq: int
    timestamp: float
    source_space: str
    method: str
    unit: str
    band: tuple[float, float]
    values: Floats
    peaks: tuple[Peak, ...]
    sources: tuple[Source, ...]
    regions: dict[str, RegionValue]
    pairs: dict[str, PairValue]
    course_rate: float
    quality: Quality
    significant_above: float | None = None
    significant_below: float | None = None
    previous_seq: int = 0
    decoded: dict[str, float] | None = None
    protocol: ProtocolState | None = None
    decode: tuple[str, ...] = ()
    head: HeadState | None = None

    def flagged(self, flag: str) -> "Frame":
        return replace(self, quality=replace(self.quality, flags=(*self.quality.flags, flag)))


@dataclass(frozen=True, eq=False)
class Analysis:
    """A slow method's result, beside the main map."""

    timestamp: float
    source_space: str
    method: str
    unit: str
    band: tuple[float, float]
    flags: tuple[str, ...]
    values: Floats
    peaks: tuple[Peak, ...]
    sources: tuple[Source, ...]


@dataclass(frozen=True)
class TrialCount:
    """The `skipped` ones touched an artifact, a blink or a break."""

    trials: int
    skipped: int


@dataclass(frozen=True, eq=False)
class Evoked:
    """The average's (channels, times) `samples` are in SI units, after the projectors. A bad channel's are NaN."""

    trials: int
    times: Floats
    channels: tuple[str, ...]
    kinds: tuple[str, ...]
    samples: Floats


@dataclass(frozen=True, eq=False)
class Component:
    """One source of an evoked response. `topography` is each channel's signal for 1 A m of it.

    `course` is its mean moment over the trials, and `spread` the standard deviation, in A m at the average's times. The
    dipole `source` has the course's peak as its strength. `values` are the shares of the topography that a dipole at
    each point explains, and `goodness` is the highest.
    """

    topography: Floats
    course: Floats
    spread: Floats
    source: Source
    goodness: float
    values: Floats


@dataclass(frozen=True)
class SensorSignals:
    """For the operator's page. `traces` are the last `seconds` of some channels from the `first` on.

    `spectrum` is their median power density. `layout` and `levels` are of all channels.
    """

    timestamp: float
    seconds: float
    names: list[str]
    kinds: list[str]
    layout: list[list[float]]
    levels: list[float]
    first: int
    traces: list[list[float]]
    frequencies: list[float]
    spectrum: list[float]


@dataclass(frozen=True)
class BaselineState:
    """The `seconds` of the baseline in use, and the share done of one that is `recording`; None for none.

    The one in use was recorded for `participant`, at the ISO 8601 time `recorded_at`, and has its `alpha_peak` in Hz,
    if those are known.
    """

    seconds: float | None = None
    recording: float | None = None
    participant: str | None = None
    recorded_at: str | None = None
    alpha_peak: float | None = None
