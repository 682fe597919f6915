"""The file that `rtsource fit-screen` writes and the `screen_fit` setting names."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from rtsource.errors import RtsourceError, some, writing
from rtsource.head.model import HeadModel
from rtsource.imaging.engine import Engine
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.patches import Geometry
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, Threshold, papers_samples, safe_samples
from rtsource.imaging.screen.threshold_fit import fit_threshold
from rtsource.run.planning import engine_model
from rtsource.sensors.names import match
from rtsource.sensors.readers import read_noise_cov
from rtsource.sensors.whitening import Whitening
from rtsource.settings import Settings
from rtsource.settings.textfiles import read_toml, validated
from rtsource.settings.values import Positive, Strict

_TRIALS = 400  # At each SNR.
_LEAST_SHARED = 0.8  # A few bad channels do not make another array.


class _Stored(Strict):
    version: Literal[1]
    alpha: Positive
    beta: Positive
    channels: list[str]


def write_threshold(
    head: HeadModel, sfreq: float, settings: Settings, out: Path, progress: Callable[[str, float], None]
) -> Threshold:
    """Fit for the screen, band and short window in `settings`."""
    whitening = Whitening(head.sensors, settings, read_noise_cov(settings.noise_cov) if settings.noise_cov else None)
    model = engine_model(head, head.gain(partial(progress, "Lead field")), whitening.matrix())
    lead = LeadField(model, Geometry(head.space), settings.exact)
    n_samples = Engine(lead, sfreq, settings).intake.short.n_components
    choose = safe_samples if settings.screen == "safe" else papers_samples
    columns = np.pad(lead.columns, [(0, 0), (0, lead.rank - lead.n_dims), (0, 0)])
    threshold = fit_threshold(columns, n_samples, choose, _TRIALS, partial(progress, "Monte Carlo"))

    stored = _Stored(version=1, alpha=threshold.alpha, beta=threshold.beta, channels=head.sensors.names)
    text = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in stored)
    with writing(out):
        out.write_text(text, encoding="utf-8")
    return threshold


def read_threshold(path: Path | None, channels: list[str]) -> Threshold:
    if path is None:
        return PAPERS_THRESHOLD
    stored = validated(_Stored, read_toml(path, "screen fit"), f"Bad screen fit {path}")
    if len(match(channels, stored.channels)) < _LEAST_SHARED * max(len(channels), len(stored.channels)):
        raise RtsourceError(
            f"{path} was fitted for other sensors ({some(stored.channels, 3)}); run `rtsource fit-screen` for these."
        )
    return Threshold(stored.alpha, stored.beta)
