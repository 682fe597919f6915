"""The user's MNE files."""

from pathlib import Path

import mne

from rtsource.errors import RtsourceError, reading


def read_info(path: Path) -> mne.Info:
    with reading(path, "--info file"):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return mne.io.read_info(path, verbose="error")
        return mne.io.read_raw(path, verbose="error").info


def read_noise_cov(path: Path) -> mne.Covariance:
    with reading(path, "noise covariance"):
        return mne.read_cov(path, verbose="error")


def read_montage(name_or_path: str) -> mne.channels.DigMontage:
    built_in = {name.casefold(): name for name in mne.channels.get_builtin_montages()}
    # MNE's earlier name for these montages is the one in most people's scripts.
    name = name_or_path.strip().casefold().replace("standard_", "colin27_")
    if name in built_in:
        return mne.channels.make_standard_montage(built_in[name])
    path = Path(name_or_path)
    if not path.exists():
        raise RtsourceError(
            f"The montage {name_or_path!r} is neither a file nor one of MNE's; check the path, or choose from "
            f"{', '.join(built_in.values())}."
        )
    with reading(path, "montage"):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return mne.channels.read_dig_fif(path, verbose="error")
        return mne.channels.read_custom_montage(path, verbose="error")
