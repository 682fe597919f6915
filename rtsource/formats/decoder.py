"""A saved decoder: its trials, from which it is fitted again. `docs/files.md` describes the format."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsource.feedback.decoding.modes import Modes
from rtsource.feedback.decoding.training import Training, Trial
from rtsource.formats.archives import read_archive, stored_array, write_archive

VERSION = 1


def write_decoder(file: str | Path | BinaryIO, training: Training) -> None:
    modes, labels, trials = training.modes, training.labels, training.trials
    shape = len(trials), len(training.bands), modes.count, modes.count
    foretold = [[(trial.foretold or {}).get(label, np.nan) for label in labels] for trial in trials]
    arrays: dict[str, Any] = {
        "labels": labels,
        "bands": training.bands,
        "trial_labels": np.array([labels.index(trial.label) for trial in trials], int),
        "covariances": np.array([trial.covariance for trial in trials], np.float32).reshape(shape),
        "foretold": np.reshape(foretold, (len(trials), len(labels))),
        "whitener": modes.whitener,
        "spread": modes.spread,
        "fields": modes.fields,
        "points": modes.positions,
        "hands": modes.hands,
    }
    write_archive(file, VERSION, modes.array, arrays)


def read_decoder(file: str | Path | BinaryIO) -> Training:
    return read_archive(file, "decoder", VERSION, _checked)


def _checked(stored: dict[str, Any]) -> Training:
    array, labels = stored_array(stored), tuple(map(str, stored["labels"]))
    bands = tuple((float(low), float(high)) for low, high in stored["bands"])
    n_points, k, n_modes = stored["fields"].shape
    rank, n_trials = len(stored["spread"]), len(stored["trial_labels"])
    shapes = {
        "whitener": (rank, len(array.names)),
        "spread": (rank,),
        "fields": (n_points, k, n_modes),
        "points": (n_points, 3),
        "hands": (2 * bool(len(stored["hands"])), n_points),
        "covariances": (n_trials, len(bands), n_modes, n_modes),
    }
    if not all(stored[name].shape == shape and np.isfinite(stored[name]).all() for name, shape in shapes.items()):
        raise ValueError("arrays that do not fit each other")
    if not (
        0 < k <= n_modes <= rank and n_points and stored["spread"].min() > 0 and stored["fields"].any(axis=2).all()
    ):
        raise ValueError("no modes")
    if len(set(labels)) != len(labels) or len(labels) < 2 or not (bands and all(0 < a < b for a, b in bands)):
        raise ValueError("no labels or no bands")
    whitener, spread, points, hands = (stored[name].astype(float) for name in ("whitener", "spread", "points", "hands"))
    modes = Modes(array, whitener, spread, stored["fields"].astype(np.float32), points, hands)
    rows = zip(stored["trial_labels"], stored["covariances"].astype(np.float32), stored["foretold"], strict=True)
    trials = [
        Trial(labels[index], covariance, None if np.isnan(got).any() else dict(zip(labels, got.tolist(), strict=True)))
        for index, covariance, got in rows
    ]
    return Training(modes, bands, labels, tuple(trials))
