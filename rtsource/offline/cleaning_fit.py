"""Fits SSP or ICA from calibration data, with MNE."""

from pathlib import Path

import mne
import numpy as np

from rtsource.errors import RtsourceError, some, writing
from rtsource.input.files import Recording
from rtsource.sensors.names import plain
from rtsource.sensors.selection import choose_sensors
from rtsource.settings import Settings

_MOST_SECONDS, _FEWEST_ICA_SECONDS = 300, 20
_ICA_COMPONENTS = 20
_NEAR_THE_EYES = ("fp1", "fp2", "fpz", "af7", "af8")


def write_cleaning(path: Path, settings: Settings, out: Path, components: int) -> str:
    """Returns a sentence about what was fitted."""
    if not out.name.endswith(("-proj.fif", "-ica.fif")):
        raise RtsourceError(f"{out.name} says no method; end it in -proj.fif for SSP, or in -ica.fif for ICA.")
    raw, brain = _calibration(Recording(path, settings), settings)
    if out.name.endswith("-proj.fif"):
        counts = dict.fromkeys(("n_grad", "n_mag", "n_eeg"), components)
        projectors = mne.compute_proj_raw(raw.pick(brain), duration=None, **counts, verbose="error")
        with writing(out):
            mne.write_proj(out, projectors, overwrite=True, verbose="error")
        return f"Fitted {len(projectors)} projectors. To use them, set projectors to {out}."
    ica = _blink_ica(raw, brain)
    with writing(out):
        ica.save(out, overwrite=True, verbose="error")
    return f"Components {ica.exclude} follow the eyes and are excluded. To use that, set ica to {out}."


def _calibration(recording: Recording, settings: Settings) -> tuple[mne.io.BaseRaw, list[str]]:
    """The first minutes, in the wide band, and the names of the channels that would be imaged."""
    info, pieces = recording.info, []
    for samples, times in recording.chunks():
        pieces.append(samples)
        if times[-1] > _MOST_SECONDS:
            break
    raw = mne.io.RawArray(np.hstack(pieces), info, verbose="error")
    brain = [info.ch_names[pick] for pick in choose_sensors(info, settings, modelled=info.ch_names).picks]
    if not np.isfinite(raw.get_data(brain)).all():
        raise RtsourceError(f"{recording.path} holds NaN; list those channels in bad_channels.")
    low, high = settings.wide_band or (1.0, 40.0)
    return raw.filter(low, min(high, 0.45 * info["sfreq"]), picks="all", method="iir", verbose="error"), brain


def _blink_ica(raw: mne.io.BaseRaw, brain: list[str]) -> mne.preprocessing.ICA:
    if raw.times[-1] < _FEWEST_ICA_SECONDS:
        raise RtsourceError(f"ICA needs {_FEWEST_ICA_SECONDS} s of data or more; record longer, or fit SSP.")
    eyes = [
        name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if "eog" in plain(name) + kind
    ]
    eyes = eyes or [name for name in raw.ch_names if plain(name) in _NEAR_THE_EYES]
    if not eyes:
        raise RtsourceError("No EOG or frontal channel shows the blinks; record one, or fit SSP.")
    ica = mne.preprocessing.ICA(min(_ICA_COMPONENTS, len(brain) - 1), method="infomax", random_state=0, verbose="error")
    ica.fit(raw, picks=brain, decim=max(1, int(raw.info["sfreq"] / 100)), verbose="error")
    ica.exclude = [int(found) for found in ica.find_bads_eog(raw, eyes, 0.6, measure="correlation", verbose="error")[0]]
    if not ica.exclude:
        raise RtsourceError(f"No component follows {some(eyes)}; record more blinks, or choose components in MNE.")
    return ica
