"""Imaging settings: the keys of a `--config` file and the arguments of `Settings`."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rtsource import limits
from rtsource.errors import RtsourceError, some
from rtsource.settings.textfiles import read_toml, validated

Positive = Annotated[float, Field(gt=0)]
Hertz = Annotated[float, Field(ge=0.01, le=limits.SAMPLE_RATE / 2)]
Band = tuple[Hertz, Hertz]
Position = tuple[float, float, float]
Row = tuple[float, float, float, float]
Tile = tuple[float, float, Hertz, Hertz]
Transform = tuple[Row, Row, Row, Row]
Rate = Annotated[float, Field(ge=limits.MAP_RATES[0], le=limits.MAP_RATES[1])]
Seconds = Annotated[float, Field(gt=0, le=limits.WINDOW_SECONDS)]
Change = Literal["auto", "db", "percent", "difference"]
Name = Annotated[str, Field(min_length=1, max_length=100)]

CHANGE_UNITS = {"auto": "dB", "db": "dB", "percent": "%", "difference": "difference of ratios"}
"""Of a contrast between conditions, by the setting `change`."""

_AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_LEAST_REGULARIZATION = 1e-4
_FewRegions = Field(max_length=limits.REGIONS)
_FILE_KEYS = (
    *("forward", "info", "noise_cov", "screen_fit", "bem", "trans", "labels", "projectors", "ica"),
    *("atlas", "atlas_labels", "baseline"),
)
_NAME_OR_FILE_KEYS = ("montage", "source_space")


# Round figures for each area's middle, in MNI; the radius leaves room for the template's misfit.
_RIGHT_SIDE = {
    "hand-motor": (0.038, -0.022, 0.056),
    "visual": (0.014, -0.088, 0.004),
    "auditory": (0.052, -0.022, 0.008),
}
_PRESETS = {
    f"{side}-{area}": {"center": (sign * x, y, z), "radius": 0.015, "frame": "mni"}
    for area, (x, y, z) in _RIGHT_SIDE.items()
    for side, sign in (("left", -1), ("right", 1))
}


class Strict(BaseModel):
    """A typo in a key is an error, never a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Region(Strict):
    """A sphere (`center` and `radius`, in metres in `frame`), a `preset`, or a `label` of the atlas."""

    center: Position | None = None
    radius: Annotated[float, Field(gt=0, le=0.2)] | None = None
    frame: Annotated[Literal["head", "mni"], _AnyCase] = "head"
    preset: Annotated[str | None, _AnyCase] = None
    label: Annotated[int, Field(ge=0, lt=2**31)] | str | None = None
    smoothing: Positive | None = Field(default=None, description="Time constant in seconds of the smoothed value")
    frozen: bool = Field(
        default=False, description="Whether its filters come from the baseline alone, once there is one"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        """A preset is a sphere with a name, whose radius may be changed."""
        if not (isinstance(given, dict) and isinstance(name := given.get("preset"), str)):
            return given
        if (preset := _PRESETS.get(name.strip().lower())) is None:
            raise ValueError(f"there is no preset {name!r}; choose one of {', '.join(_PRESETS)}")
        return given | preset | {"radius": given.get("radius") or preset["radius"]}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.center is None) == (self.label is None) or (self.center is None) != (self.radius is None):
            raise ValueError("give a region either center and radius, or a preset, or a label")
        return self


class Settings(Strict):
    """Everything that shapes a map. `docs/settings.md` describes each field."""

    version: Literal[1] = 1

    band: Band = (8.0, 13.0)
    rate: Rate = 20.0
    method: Annotated[str, _AnyCase] = "pseudo-z"
    change: Annotated[Change, _AnyCase] = "auto"
    prune: Annotated[Literal["auto", "on", "off"], _AnyCase] = "auto"
    peaks: Annotated[int, Field(ge=1, le=100)] = 5
    regions: Annotated[dict[Name, Region], _FewRegions] = {}
    pairs: Annotated[dict[Name, tuple[Name, Name]], _FewRegions] = {}
    bands: Annotated[dict[Name, Band], Field(max_length=limits.BANDS)] = {}
    atlas: Path | None = None
    atlas_frame: Annotated[Literal["mni", "mri"], _AnyCase] = "mni"
    atlas_labels: Path | None = None

    markers: str | None = None
    baseline: Path | None = None
    baseline_marker: str = "baseline"
    baseline_seconds: Seconds = 20.0
    conditions: tuple[str, ...] = ()
    condition_window: tuple[Annotated[float, Field(ge=0)], Positive] = (1.0, 3.0)

    analyses: dict[Annotated[str, _AnyCase], Annotated[float, Field(ge=0.01, le=20)]] = {}
    analysis_window: Seconds = 5.0
    sources: Annotated[int, Field(ge=1, le=8)] | None = None
    reference: str | None = None
    trial_marker: str | None = None
    time_frequency: tuple[Tile, ...] = ()
    nulls: Annotated[dict[Name, Region], _FewRegions] = {}
    snr: Positive = 3.0

    short_window: Seconds = 1.0
    long_window: Seconds = 30.0
    forgetting: Annotated[Literal["sliding", "exponential"], _AnyCase] = "sliding"
    wide_band: Band | None = None
    mains: tuple[Annotated[float, Field(ge=10)], ...] = (50.0, 60.0)
    regularization: Annotated[float | Literal["auto"], _AnyCase] = "auto"
    noise: Annotated[Literal["auto", "sensor", "window"], _AnyCase] = "auto"
    screen: Annotated[Literal["safe", "paper", "paper-spatiotemporal"], _AnyCase] = "safe"
    screen_fit: Path | None = None
    clean: bool = True
    remove_eyes: bool = True
    max_gap: Positive = 0.25
    exact: bool = False
    incremental: bool = True

    grid: Annotated[float, Field(ge=2, le=30)] = 5.5
    head: Annotated[Literal["sphere", "template"], _AnyCase] = "sphere"
    bem: Path | None = None
    trans: Path | None = None
    source_space: str | None = None
    orientation: Annotated[Literal["free", "fixed"], _AnyCase] = "free"
    forward: Path | None = None
    forward_frame: Annotated[Literal["head", "ctf", "mni"] | None, _AnyCase] = None
    info: Path | None = None
    montage: str | None = None
    noise_cov: Path | None = None
    sensors: Annotated[Literal["auto", "meg", "eeg", "meg+eeg"], _AnyCase] = "auto"
    sphere: Row | None = None
    device_to_head: Annotated[Literal["identity"] | Transform | None, _AnyCase] = None
    bad_channels: tuple[str, ...] = ()
    labels: tuple[str, ...] | Path | None = None
    units: dict[Annotated[Literal["eeg", "mag", "grad"], _AnyCase], str] = {}
    xdf_stream: str | None = None
    detect_rank: bool = True
    projectors: Path | None = None
    ica: Path | None = None
    hfc: Annotated[int, Field(ge=0, le=3)] = 0

    @field_validator("regularization", mode="wrap")
    @classmethod
    def _auto_or_a_loading(cls, given: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        """One complaint, in place of one for each type that it may have."""
        with suppress(ValidationError):
            if (value := parse(given)) == "auto" or value >= _LEAST_REGULARIZATION:
                return value
        raise ValueError(f'give "auto", or a number from {_LEAST_REGULARIZATION:g} up')

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for low, high in (self.band, *self.bands.values()):
            if high - low < 0.01:
                raise ValueError(f"the band {low:g} to {high:g} Hz is empty; give the lower edge first")
            if self.wide_band and not (self.wide_band[0] <= low and high <= self.wide_band[1]):
                raise ValueError("wide_band does not contain every band; widen it or leave it out")
            if self.short_window * high < 1:
                raise ValueError(f"short_window holds under one cycle of {high:g} Hz; make it {1 / high:.3g} s or more")
        if self.short_window > self.long_window:
            raise ValueError("short_window is longer than long_window; shorten it")
        if self.condition_window[0] >= self.condition_window[1]:
            raise ValueError("condition_window is empty; give its start first")
        if any(start > stop or low > high for start, stop, low, high in self.time_frequency):
            raise ValueError("a tile of time_frequency is empty; write it as [start, stop, low, high]")
        for name, members in self.pairs.items():
            if missing := [member for member in members if member not in self.regions]:
                raise ValueError(f"the pair {name!r} needs the region {missing[0]!r}; add that, or remove the pair")
        return self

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

    def changed(self, **changes: Any) -> Self:
        """A checked copy."""
        return validated(type(self), dict(self) | changes, "Bad setting")

    def absolute(self) -> Self:
        """With its files named so that another process finds them."""
        given = {key: getattr(self, key) for key in (*_FILE_KEYS, *_NAME_OR_FILE_KEYS)}
        files = {key: name for key, name in given.items() if isinstance(name, str | Path) and Path(name).exists()}
        return self.model_copy(update={key: type(name)(Path(name).absolute()) for key, name in files.items()})

    @classmethod
    def load(cls, path: str | Path | None = None, **overrides: Any) -> Self:
        """Read a TOML file, whose own paths count from its folder. `overrides` win over the file."""
        if path is None:
            return validated(cls, overrides, "Bad setting")
        path = Path(path)
        values = {key.lower().replace("-", "_"): value for key, value in read_toml(path, "settings file").items()}
        for key in (*_FILE_KEYS, *_NAME_OR_FILE_KEYS):
            if isinstance(name := values.get(key), str):
                beside = path.parent / Path(name).expanduser()
                if key in _FILE_KEYS or beside.exists():
                    values[key] = str(beside)
        return validated(cls, values | overrides, f"Bad setting (with {path})")


CHANGEABLE = ("band", "bands", "method", "change", "rate", "prune", "regions", "pairs")


def require_changeable(changes: Iterable[str]) -> None:
    if fixed := [name for name in changes if name not in CHANGEABLE]:
        raise RtsourceError(f"{some(fixed)} cannot change while running; only {', '.join(CHANGEABLE)} can.")
