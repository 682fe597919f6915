"""A saved baseline. `docs/files.md` describes the format."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsource.experiment.baseline import Baseline
from rtsource.formats.archives import read_archive, stored_array, write_archive

VERSION = 1


def write_baseline(file: str | Path | BinaryIO, baseline: Baseline) -> None:
    names = ("samples", "sfreq", "wide_band", "participant", "recorded_at")
    write_archive(file, VERSION, baseline.array, {name: getattr(baseline, name) for name in names})


def read_baseline(file: str | Path | BinaryIO) -> Baseline:
    return read_archive(file, "baseline", VERSION, _checked)


def _checked(stored: dict[str, Any]) -> Baseline:
    array = stored_array(stored)
    samples, sfreq = stored["samples"].astype(np.float32, copy=False), float(stored["sfreq"])
    low, high = map(float, stored["wide_band"])
    if not (samples.ndim == 2 and len(samples) == len(array.names) and np.isfinite(samples).all() and samples.any()):
        raise ValueError("no samples")
    if not 0 < low < high <= sfreq < np.inf:
        raise ValueError("no rates")
    participant, recorded_at = (str(stored[key]) if key in stored else None for key in ("participant", "recorded_at"))
    return Baseline(samples, array, sfreq, (low, high), participant, recorded_at)
