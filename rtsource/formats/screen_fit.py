"""The file that `rtsource fit-screen` writes and the `screen_fit` setting names."""

import json
from pathlib import Path
from typing import Literal

from rtsource.errors import RtsourceError, some, writing
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, Threshold
from rtsource.sensors.names import match
from rtsource.settings.textfiles import read_toml, validated
from rtsource.settings.values import Positive, Strict

_LEAST_SHARED = 0.8  # A few bad channels do not make another array.


class _Stored(Strict):
    version: Literal[1]
    alpha: Positive
    beta: Positive
    channels: list[str]


def write_threshold(path: Path, threshold: Threshold, channels: list[str]) -> None:
    stored = _Stored(version=1, alpha=threshold.alpha, beta=threshold.beta, channels=channels)
    text = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in stored)
    with writing(path):
        path.write_text(text, encoding="utf-8")


def read_threshold(path: Path | None, channels: list[str]) -> Threshold:
    if path is None:
        return PAPERS_THRESHOLD
    stored = validated(_Stored, read_toml(path, "screen fit"), f"Bad screen fit {path}")
    if len(match(channels, stored.channels)) < _LEAST_SHARED * max(len(channels), len(stored.channels)):
        raise RtsourceError(
            f"{path} was fitted for other sensors ({some(stored.channels, 3)}); run `rtsource fit-screen` for these."
        )
    return Threshold(stored.alpha, stored.beta)
