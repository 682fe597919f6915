"""The kinds of value that settings take."""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from rtsource import limits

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
LONGEST_NAME = 100
Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]

CHANGE_UNITS = {"auto": "dB", "db": "dB", "percent": "%", "difference": "difference of ratios"}
"""Of a contrast between conditions, by the setting `change`."""

METHOD_NAMES = (
    *("pseudo-z", "nai", "array-gain", "lcmv", "contrast", "max-contrast", "dics", "dics-coherence"),
    *("max-correlation", "eigenspace", "rap-beamformer", "mai", "mpz", "music", "rap-music", "trap-music"),
    *("ds-music", "rds-music", "dipole", "mne", "dspm", "sloreta", "eloreta"),
)
"""For the help and the viewer, which must not wait for the methods' imports."""

EVOKED_METHODS = (
    *("dspm", "sloreta", "eloreta", "mne", "pseudo-z", "nai", "array-gain", "lcmv", "eigenspace", "dipole"),
    *("rap-beamformer", "mai", "mpz", "music", "rap-music", "trap-music", "ds-music", "rds-music"),
)
"""The others need a rhythm, a reference or a baseline."""

MAIN_BAND = "main"
"""What `ratios` and `relative_bands` call the mapped band."""
ALPHA_RANGE, USUAL_ALPHA = (7.0, 13.0), 10.0

AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

Tissue = Literal[
    "scalp", "skull", "compact_bone", "spongy_bone", "csf", "brain", "grey", "white", "eyes", "blood", "muscle", "air"
]

Preset = Literal["openbci-cyton", "openbci-cyton-daisy", "unicorn"]
"""Of the setting `labels`."""


def marker_label(text: str) -> str:
    """Senders write the number 3 as `3`, `3.0` or `3.000000`."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text.strip())


Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
"""A marker's. A trigger code may be written as a number."""


class Strict(BaseModel):
    """A typo in a key is an error, never a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
