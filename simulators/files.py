"""Writes a signal to a file, in place of streaming it."""

from pathlib import Path

import mne
import numpy as np

from rtsource import limits
from rtsource.errors import RtsourceError, writing
from rtsource.limits import require_within
from simulators.blocks import Signal
from simulators.faults import Fault, Spoiled


def write_signal(signal: Signal, faults: list[Fault], seconds: float, path: Path) -> None:
    """Its markers become annotations."""
    if of_the_sender := [fault.kind for fault in faults if fault.is_of_the_sender]:
        raise RtsourceError(f"The fault {of_the_sender[0]} is one of a stream; leave it out, or leave out --out.")
    is_edf = path.suffix.lower() == ".edf"
    if not (is_edf or path.name.endswith((".fif", ".fif.gz"))):
        raise RtsourceError(f"{path.name} names no format that is written; end --out in .fif, or in .edf for EEG.")
    if is_edf and {"mag", "grad"} & set(signal.info.get_channel_types()):
        raise RtsourceError("EDF cannot hold an MEG's geometry; end --out in .fif, or give --system eeg64.")
    sfreq, n_channels = signal.info["sfreq"], len(signal.info.ch_names)
    require_within(seconds * sfreq * n_channels, 10 * limits.WINDOW_VALUES, "values", "give fewer --seconds")
    samples, filled, markers = np.empty((n_channels, round(seconds * sfreq))), 0, []
    for block in Spoiled(signal, faults).blocks():
        part = block.samples[:, : samples.shape[1] - filled]
        samples[:, filled : filled + part.shape[1]] = part
        markers += [((filled + m.sample) / sfreq, m.label) for m in block.markers if m.sample < part.shape[1]]
        if (filled := filled + part.shape[1]) == samples.shape[1]:
            break
    if is_edf and not np.isfinite(samples).all():
        raise RtsourceError("EDF cannot hold NaN; end --out in .fif, or leave out that --fault.")
    raw = mne.io.RawArray(samples, signal.info, verbose="error")
    raw.set_annotations(mne.Annotations([time for time, _ in markers], 0.0, [label for _, label in markers]))
    with writing(path):
        if is_edf:
            raw.export(path, physical_range="channelwise", overwrite=True, verbose="error")
        else:
            raw.save(path, overwrite=True, verbose="error")
