"""A saved baseline. `docs/files.md` describes the format."""

import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading, some, writing
from rtsource.experiment.baseline import Baseline
from rtsource.sensors.names import match
from rtsource.sensors.selection import Sensors

VERSION = 1
_LEAST_SHARED = 0.8  # A few bad channels do not make another array.
_MOST_DISTANCE = 0.015


def write_baseline(file: str | Path | BinaryIO, baseline: Baseline, sensors: Sensors) -> None:
    if isinstance(file, str | Path):
        with writing(Path(file)), Path(file).open("xb") as opened:
            return write_baseline(opened, baseline, sensors)
    np.savez(
        file,
        version=VERSION,
        samples=baseline.samples[baseline.usable].astype(np.float32),
        channels=np.array(sensors.names)[baseline.usable],
        positions=_positions(sensors)[baseline.usable],
        sfreq=baseline.sfreq,
        wide_band=baseline.wide_band,
    )


def read_baseline(file: str | Path | BinaryIO, sensors: Sensors) -> Baseline:
    if isinstance(file, str | Path):
        with reading(Path(file), "baseline"), Path(file).open("rb") as opened:
            return read_baseline(opened, sensors)
    try:
        return _for_sensors(_arrays(file), sensors)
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


def _for_sensors(stored: dict[str, Any], sensors: Sensors) -> Baseline:
    names = stored["channels"].tolist()
    found = match(sensors.names, names)
    ours, theirs = list(found), list(found.values())
    distances = np.nan_to_num(np.linalg.norm(_positions(sensors)[ours] - stored["positions"][theirs], axis=1))
    if len(found) < _LEAST_SHARED * len(sensors.names) or np.median(distances) > _MOST_DISTANCE:
        raise RtsourceError(f"The baseline is from other sensors ({some(names, 3)}); record one with these.")
    usable = np.zeros(len(sensors.names), dtype=bool)
    usable[ours] = True
    samples = np.zeros((len(usable), stored["samples"].shape[1]))
    samples[ours] = stored["samples"][theirs]
    if not (np.isfinite(samples).all() and samples.any() and stored["sfreq"] > 0):
        raise ValueError("no samples")
    low, high = stored["wide_band"].tolist()
    return Baseline(samples, usable, float(stored["sfreq"]), (float(low), float(high)))


def _positions(sensors: Sensors) -> Floats:
    """MEG in the device's frame, so a head that moved does not make another array."""
    return np.array([channel["loc"][:3] for channel in sensors.info["chs"][: len(sensors.names)]])
