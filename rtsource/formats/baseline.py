"""A saved baseline. `docs/files.md` describes the format."""

import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsource.errors import RtsourceError, reading, writing
from rtsource.experiment.baseline import Baseline
from rtsource.sensors.array import SensorArray

VERSION = 1


def write_baseline(file: str | Path | BinaryIO, baseline: Baseline) -> None:
    if isinstance(file, str | Path):
        with writing(Path(file)), Path(file).open("xb") as opened:
            return write_baseline(opened, baseline)
    arrays: dict[str, Any] = {
        "samples": baseline.samples,
        "channels": baseline.array.names,
        "positions": baseline.array.positions,
        "sfreq": baseline.sfreq,
        "wide_band": baseline.wide_band,
        "device_to_head": baseline.array.device_to_head,
        "participant": baseline.participant,
        "recorded_at": baseline.recorded_at,
    }
    np.savez(file, version=VERSION, **{name: value for name, value in arrays.items() if value is not None})


def read_baseline(file: str | Path | BinaryIO) -> Baseline:
    if isinstance(file, str | Path):
        with reading(Path(file), "baseline"), Path(file).open("rb") as opened:
            return read_baseline(opened)
    try:
        return _checked(_arrays(file))
    except RtsourceError:
        raise
    except Exception:
        raise RtsourceError("That is not a baseline, or it is damaged; give a file that rtsource saved.") from None


def _arrays(file: BinaryIO) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
            raise ValueError("compressed, so of any size once unpacked")
    file.seek(0)
    with np.load(file) as stored:
        if stored["version"] > VERSION:
            raise RtsourceError(
                f"The baseline has format {stored['version']}, from a later rtsource; upgrade to read it."
            )
        return dict(stored)


def _checked(stored: dict[str, Any]) -> Baseline:
    names = tuple(map(str, stored["channels"]))
    samples, sfreq = stored["samples"].astype(np.float32, copy=False), float(stored["sfreq"])
    low, high = map(float, stored["wide_band"])
    if not (samples.ndim == 2 and len(samples) == len(names) and np.isfinite(samples).all() and samples.any()):
        raise ValueError("no samples")
    if not 0 < low < high <= sfreq < np.inf:
        raise ValueError("no rates")
    position = stored["device_to_head"].astype(float).reshape(4, 4) if "device_to_head" in stored else None
    if position is not None and not 0.5 < np.linalg.det(position) < 2:
        raise ValueError("no head position")
    array = SensorArray(names, stored["positions"].astype(float).reshape(len(names), 3), position)
    participant, recorded_at = (str(stored[key]) if key in stored else None for key in ("participant", "recorded_at"))
    return Baseline(samples, array, sfreq, (low, high), participant, recorded_at)
