"""All stages' settings as one flat model: the keys of a `--config` file and the arguments of `Settings`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args

import tomli_w
from pydantic import model_validator

from rtsource.errors import RtsourceError, some, writing
from rtsource.settings.stages import (
    AtlasSettings,
    ExperimentSettings,
    FeedbackSettings,
    HeadSettings,
    ImagingSettings,
    InputSettings,
    TrackingSettings,
)
from rtsource.settings.textfiles import read_toml, validated
from rtsource.settings.values import MAIN_BAND, Preset, Strict

Stage = TypeVar("Stage", bound=Strict)

_FILE_KEYS = (
    *("forward", "info", "noise_cov", "screen_fit", "bem", "trans", "labels", "projectors", "ica"),
    *("atlas", "atlas_labels", "baseline", "protocol", "decoder", "mri", "tissues"),
)
_NAME_OR_FILE_KEYS = ("montage", "source_space", "head_positions")


# The last one's keys come first.
class Settings(
    InputSettings, AtlasSettings, TrackingSettings, HeadSettings, ExperimentSettings, FeedbackSettings, ImagingSettings
):
    """Everything that shapes a map. `docs/settings.md` describes each field."""

    version: Literal[1] = 1

    @model_validator(mode="after")
    def _ratios_have_bands(self) -> Self:
        known = dict.fromkeys([MAIN_BAND, *self.bands, *self.relative_bands])
        for name, members in self.ratios.items():
            if missing := [member for member in members if member not in known]:
                raise ValueError(
                    f"the ratio {name!r} needs the band {missing[0]!r}; add that, or choose from {some(known)}"
                )
            if name in ("power", "percent", "db", "z", "envelope", "phase"):
                raise ValueError(f"a region has a value {name!r} already; give the ratio another name")
        return self

    def of(self, stage: type[Stage]) -> Stage:
        """Just that stage's."""
        return stage.model_construct(**{key: getattr(self, key) for key in stage.model_fields})

    def changed(self, **changes: Any) -> Self:
        """A checked copy."""
        return validated(type(self), dict(self) | changes, "Bad setting")

    def files(self) -> dict[str, Path]:
        """The keys that name a file which exists."""
        given = {key: getattr(self, key) for key in (*_FILE_KEYS, *_NAME_OR_FILE_KEYS)}
        given["labels"] = None if self.labels in get_args(Preset) else self.labels
        return {key: Path(name) for key, name in given.items() if isinstance(name, str | Path) and Path(name).exists()}

    def absolute(self) -> Self:
        """With its files named so that another process finds them."""
        named = {key: type(getattr(self, key))(path.absolute()) for key, path in self.files().items()}
        return self.model_copy(update=named)

    def to_toml(self) -> str:
        """Every key, defaults too, so that a later release's defaults do not change a study."""
        return tomli_w.dumps({"version": self.version} | self.absolute().model_dump(mode="json", exclude_none=True))

    def save(self, path: str | Path) -> None:
        """Write a TOML file for `load` and `--config`. It must not exist yet."""
        text = self.to_toml()
        with writing(Path(path)), Path(path).open("x", encoding="utf-8") as file:
            file.write(text)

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
                is_preset = key == "labels" and name.strip().lower() in get_args(Preset)
                if (key in _FILE_KEYS and not is_preset) or (key in _NAME_OR_FILE_KEYS and beside.exists()):
                    values[key] = str(beside)
        return validated(cls, values | overrides, f"Bad setting (with {path})")


CHANGEABLE = (
    *("band", "bands", "method", "change", "rate", "prune", "regions", "pairs"),
    *("ratios", "relative_bands", "envelope_delay", "decode", "decode_learning", "evoked"),
)


def require_changeable(changes: Iterable[str]) -> None:
    if fixed := [name for name in changes if name not in CHANGEABLE]:
        raise RtsourceError(f"{some(fixed)} cannot change while running; only {', '.join(CHANGEABLE)} can.")
