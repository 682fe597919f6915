"""Each stage's settings. A stage is typed with its own model, so it cannot read another's."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from rtsource import limits
from rtsource.settings.regions import Region
from rtsource.settings.values import (
    ALPHA_RANGE,
    MAIN_BAND,
    AnyCase,
    Band,
    Change,
    Label,
    Name,
    Positive,
    Preset,
    Rate,
    Row,
    Seconds,
    Strict,
    Tile,
    Transform,
    marker_label,
)

_LEAST_REGULARIZATION = 1e-4
_FirstThatFits = Field(union_mode="left_to_right")
_Offset = Annotated[float, Field(ge=0.5 - ALPHA_RANGE[0], le=100)]
_FewRegions = Field(max_length=limits.REGIONS)


class _GeometrySettings(Strict):
    info: Path | None = None
    sensors: Annotated[Literal["auto", "meg", "eeg", "meg+eeg"], AnyCase] = "auto"


class InputSettings(_GeometrySettings):
    labels: Annotated[tuple[str, ...] | Annotated[Preset, AnyCase] | Path | None, _FirstThatFits] = None
    units: dict[Annotated[Literal["eeg", "mag", "grad"], AnyCase], str] = {}
    xdf_stream: str | None = None
    markers: str | None = None


class SensorSettings(_GeometrySettings):
    montage: str | None = None
    device_to_head: Annotated[Literal["identity"] | Transform | None, AnyCase] = None
    bad_channels: tuple[str, ...] = ()
    noise_cov: Path | None = None
    detect_rank: bool = True
    projectors: Path | None = None
    ica: Path | None = None
    hfc: Annotated[int, Field(ge=0, le=3)] = 0


class HeadSettings(SensorSettings):
    grid: Annotated[float, Field(ge=2, le=30)] = 5.5
    head: Annotated[Literal["sphere", "template"], AnyCase] = "sphere"
    sphere: Row | None = None
    bem: Path | None = None
    trans: Path | None = None
    source_space: str | None = None
    orientation: Annotated[Literal["free", "fixed"], AnyCase] = "free"
    forward: Path | None = None
    forward_frame: Annotated[Literal["head", "ctf", "mni"] | None, AnyCase] = None

    @model_validator(mode="after")
    def _one_head(self) -> Self:
        if (self.forward is not None) + (self.bem is not None) + (self.head == "template") > 1:
            raise ValueError('forward, bem and head = "template" each replace the sphere; keep one of them')
        if self.bem and not self.trans:
            raise ValueError("bem needs the coregistration; give the -trans.fif file as trans")
        if self.source_space and not (self.bem or self.head == "template"):
            raise ValueError('source_space needs anatomy; give bem and trans, or set head = "template"')
        if self.orientation == "fixed" and not (self.source_space or self.forward):
            raise ValueError("a grid has no fixed orientations; give a cortical source_space")
        return self


class AtlasSettings(Strict):
    atlas: Path | None = None
    atlas_frame: Annotated[Literal["mni", "mri"], AnyCase] = "mni"
    atlas_labels: Path | None = None
    mri: Path | None = None


class SignalSettings(Strict):
    """For preprocessing and the covariance windows."""

    band: Band = (8.0, 13.0)
    bands: Annotated[dict[Name, Band], Field(max_length=limits.BANDS)] = {}
    relative_bands: Annotated[dict[Name, tuple[_Offset, _Offset]], Field(max_length=limits.BANDS)] = {}
    envelope_delay: Annotated[float, Field(ge=0, le=0.5)] = 0.07
    rate: Rate = 20.0
    short_window: Seconds = 1.0
    long_window: Seconds = 30.0
    forgetting: Annotated[Literal["sliding", "exponential"], AnyCase] = "sliding"
    wide_band: Band | None = None
    mains: tuple[Annotated[float, Field(ge=10)], ...] = (50.0, 60.0)
    clean: bool = True
    remove_eyes: bool = True
    max_gap: Positive = 0.4
    exact: bool = False

    def at_alpha_peak(self, peak: float) -> Self:
        """With the relative bands in place."""
        moved = {
            name: (round(peak + low, 6), round(peak + high, 6)) for name, (low, high) in self.relative_bands.items()
        }
        band = self.band if MAIN_BAND in self.bands else moved.pop(MAIN_BAND, self.band)
        return self.model_copy(update={"band": band, "bands": self.bands | moved}) if self.relative_bands else self

    @property
    def possible_bands(self) -> list[tuple[float, float]]:
        """With the lowest alpha peak and with the highest."""
        return [band for own in map(self.at_alpha_peak, ALPHA_RANGE) for band in (own.band, *own.bands.values())]

    @model_validator(mode="after")
    def _bands_and_windows_fit(self) -> Self:
        if len(self.at_alpha_peak(ALPHA_RANGE[0]).bands) > limits.BANDS:
            raise ValueError(f"bands and relative_bands are over {limits.BANDS} together; remove some")
        for low, high in self.possible_bands:
            if high - low < 0.01:
                raise ValueError(f"the band {low:g} to {high:g} Hz is empty; give the lower edge first")
            if self.wide_band and not (self.wide_band[0] <= low and high <= self.wide_band[1]):
                raise ValueError("wide_band does not contain every band; widen it or leave it out")
            if self.short_window * high < 1:
                raise ValueError(f"short_window holds under one cycle of {high:g} Hz; make it {1 / high:.3g} s or more")
        if self.short_window > self.long_window:
            raise ValueError("short_window is longer than long_window; shorten it")
        return self


class _TrialSettings(Strict):
    condition_window: tuple[Annotated[float, Field(ge=0)], Positive] = (1.0, 3.0)
    trial_marker: Label | None = None

    @model_validator(mode="after")
    def _trials_last(self) -> Self:
        if self.condition_window[0] >= self.condition_window[1]:
            raise ValueError("condition_window is empty; give its start first")
        return self


class ImagingSettings(SignalSettings, _TrialSettings):
    method: Annotated[str, AnyCase] = "pseudo-z"
    change: Annotated[Change, AnyCase] = "auto"
    prune: Annotated[Literal["auto", "on", "off"], AnyCase] = "auto"
    peaks: Annotated[int, Field(ge=1, le=100)] = 5
    regularization: Annotated[float | Literal["auto"], AnyCase] = "auto"
    noise: Annotated[Literal["auto", "sensor", "window"], AnyCase] = "auto"
    screen: Annotated[Literal["safe", "paper", "paper-spatiotemporal"], AnyCase] = "safe"
    screen_fit: Path | None = None
    incremental: bool = True

    analyses: dict[Annotated[str, AnyCase], Annotated[float, Field(ge=0.01, le=20)]] = {}
    analysis_window: Seconds = 5.0
    sources: Annotated[int, Field(ge=1, le=8)] | None = None
    reference: str | None = None
    time_frequency: tuple[Tile, ...] = ()
    nulls: Annotated[dict[Name, Region], _FewRegions] = {}
    snr: Positive = 3.0

    @field_validator("regularization", mode="wrap")
    @classmethod
    def _auto_or_a_loading(cls, given: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        """One complaint, in place of one for each type that it may have."""
        with suppress(ValidationError):
            if (value := parse(given)) == "auto" or value >= _LEAST_REGULARIZATION:
                return value
        raise ValueError(f'give "auto", or a number from {_LEAST_REGULARIZATION:g} up')

    @model_validator(mode="after")
    def _tiles_last(self) -> Self:
        if any(start > stop or low > high for start, stop, low, high in self.time_frequency):
            raise ValueError("a tile of time_frequency is empty; write it as [start, stop, low, high]")
        return self


class FeedbackSettings(Strict):
    regions: Annotated[dict[Name, Region], _FewRegions] = {}
    pairs: Annotated[dict[Name, tuple[Name, Name]], _FewRegions] = {}
    ratios: Annotated[dict[Name, tuple[Name, Name]], _FewRegions] = {}

    @model_validator(mode="after")
    def _pairs_have_regions(self) -> Self:
        for name, members in self.pairs.items():
            if missing := [member for member in members if member not in self.regions]:
                raise ValueError(f"the pair {name!r} needs the region {missing[0]!r}; add that, or remove the pair")
        return self


class DecoderSettings(_TrialSettings):
    decode: Annotated[tuple[Label, ...], Field(max_length=16)] = ()
    decode_bands: Annotated[tuple[Band, ...], Field(min_length=1, max_length=6)] = (
        (8.0, 13.0),
        (13.0, 20.0),
        (20.0, 30.0),
    )
    decode_window: Annotated[float, Field(ge=0.2, le=10)] = 2.0
    decode_learning: bool = True
    decoder: Path | None = None

    @model_validator(mode="after")
    def _can_decode(self) -> Self:
        labels = {marker_label(label) for label in self.decode}
        if len(labels) == 1 or len(labels) < len(self.decode) or "" in labels:
            raise ValueError("decode needs labels to tell apart; give two or more different ones")
        if any(high - low < 0.5 for low, high in self.decode_bands):
            raise ValueError("a band in decode_bands is under 0.5 Hz wide; give the lower edge first")
        if self.decode and self.condition_window[1] > 60:
            raise ValueError("the decoder's trials must end within 60 s of their marker; shorten condition_window")
        return self


class ExperimentSettings(DecoderSettings):
    protocol: Path | None = None
    baseline: Path | None = None
    baseline_marker: Label = "baseline"
    baseline_seconds: Seconds = 20.0
    conditions: tuple[Label, ...] = ()
