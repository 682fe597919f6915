"""The user's MNE files."""

from pathlib import Path

import mne

from rtsource.errors import reading
from rtsource.sensors.vendors import open_raw


def read_info(path: Path, kind: str = "--info file") -> mne.Info:
    with reading(path, kind):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return mne.io.read_info(path, verbose="error")
        return open_raw(path).info


def read_noise_cov(path: Path) -> mne.Covariance:
    with reading(path, "noise covariance"):
        return mne.read_cov(path, verbose="error")
