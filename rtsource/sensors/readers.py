"""The user's MNE files."""

from pathlib import Path

import mne

from rtsource.errors import reading


def read_info(path: Path) -> mne.Info:
    with reading(path, "--info file"):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return mne.io.read_info(path, verbose="error")
        return mne.io.read_raw(path, verbose="error").info


def read_noise_cov(path: Path) -> mne.Covariance:
    with reading(path, "noise covariance"):
        return mne.read_cov(path, verbose="error")
