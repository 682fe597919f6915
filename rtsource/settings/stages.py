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
    Hertz,
    Label,
    Name,
    Positive,
    Preset,
    Rate,
    Row,
    Seconds,
    Strict,
    Tile,
    Tissue,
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


class _MriSettings(Strict):
    mri: Path | None = None


class HeadSettings(_MriSettings, SensorSettings):
    grid: Annotated[float, Field(ge=2, le=30)] = 5.5
    head: Annotated[Literal["sphere", "template"], AnyCase] = "sphere"
    sphere: Row | None = None
    bem: Path | None = None
    trans: Path | None = None
    source_space: str | None = None
    orientation: Annotated[Literal["free", "fixed"], AnyCase] = "free"
    forward: Path | None = None
    forward_frame: Annotated[Literal["head", "ctf", "mni"] | None, AnyCase] = None
    solver: Annotated[Literal["bem", "fem"], AnyCase] = "bem"
    conductivities: dict[Annotated[Tissue, AnyCase], Annotated[float, Field(ge=1e-5, le=10)]] = {}
    skull_anisotropy: Annotated[float, Field(ge=0.1, le=100)] = 1.0
    csf_thickness: Annotated[float, Field(ge=0, le=5)] = 0.0
    tissues: Path | None = None
    tissue_labels: dict[int, Annotated[Tissue, AnyCase]] = {}
    voxel_size: Annotated[float, Field(ge=1, le=6)] = 3.0

    @model_validator(mode="after")
    def _solver_can(self) -> Self:
        has_surfaces = self.bem or self.head == "template"
        if (self.solver == "fem" or self.conductivities) and not (has_surfaces or self.tissues):
            key = "conductivities" if self.conductivities else 'solver = "fem"'
            raise ValueError(f'{key} needs anatomy; set head = "template", or give bem or tissues')
        if self.skull_anisotropy != 1 and not (self.solver == "fem" or self.tissues):
            raise ValueError('only finite elements know skull_anisotropy; set solver = "fem"')
        if self.csf_thickness and not (self.solver == "fem" and has_surfaces):
            raise ValueError('csf_thickness needs solver = "fem" with the template or bem; set those, or remove it')
        if 0 < self.csf_thickness < 0.1:
            raise ValueError("csf_thickness is too thin to mesh; give it in millimetres")
        if self.tissue_labels and not self.tissues:
            raise ValueError("tissue_labels has no file to describe; give tissues")
        layers = ("scalp", "skull", "brain", *["csf"] * bool(self.csf_thickness))
        for tissue in self.conductivities:
            if tissue == "air" or (has_surfaces and tissue not in layers):
                raise ValueError(f"this head has no {tissue} that conducts; remove it from conductivities")
        return self

    @model_validator(mode="after")
    def _one_head(self) -> Self:
        if sum(map(bool, (self.forward, self.bem, self.tissues, self.head == "template"))) > 1:
            raise ValueError('forward, bem, tissues and head = "template" each replace the sphere; keep one of them')
        if self.bem and not self.trans:
            raise ValueError("bem needs the coregistration; give the -trans.fif file as trans")
        if self.source_space and not (self.bem or self.head == "template" or (self.tissues and self.trans)):
            raise ValueError('source_space needs anatomy; give bem and trans, or set head = "template"')
        if self.orientation == "fixed" and not (self.source_space or self.forward):
            raise ValueError("a grid has no fixed orientations; give a cortical source_space")
        return self


class TrackingSettings(Strict):
    head_tracking: bool = False
    head_positions: Annotated[str, Field(min_length=1)] | None = None
    coil_frequencies: Annotated[tuple[Hertz, ...], Field(max_length=8)] = ()

    @model_validator(mode="after")
    def _is_tracking(self) -> Self:
        if not self.head_tracking and (self.head_positions or self.coil_frequencies):
            raise ValueError("head_positions and coil_frequencies are for head_tracking; set that to true")
        return self

    @property
    def positions_file(self) -> Path | None:
        """Otherwise `head_positions` names an LSL stream."""
        path = Path(self.head_positions or "")
        return path if path.suffix.lower() == ".pos" or path.is_file() else None


class AtlasSettings(_MriSettings):
    atlas: Path | None = None
    atlas_frame: Annotated[Literal["mni", "mri"], AnyCase] = "mni"
    atlas_labels: Path | None = None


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


class EvokedSettings(Strict):
    evoked: Annotated[tuple[Label, ...], Field(max_length=16)] = ()
    evoked_window: tuple[Annotated[float, Field(ge=-5)], Annotated[float, Field(le=5)]] = (-0.2, 0.5)
    evoked_lowpass: Annotated[float, Field(ge=0)] = 40.0

    @model_validator(mode="after")
    def _can_average(self) -> Self:
        if not (self.evoked_window[0] <= -0.01 and self.evoked_window[1] >= 0.01):
            raise ValueError(
                "evoked_window needs time before the marker, for the noise; give seconds, as in [-0.2, 0.5]"
            )
        if 0 < self.evoked_lowpass < 5:
            raise ValueError("evoked_lowpass would leave no response; give 5 Hz or more, or 0 for no filter")
        return self


class ExperimentSettings(EvokedSettings, DecoderSettings):
    protocol: Path | None = None
    baseline: Path | None = None
    baseline_marker: Label = "baseline"
    baseline_seconds: Seconds = 20.0
    conditions: tuple[Label, ...] = ()
