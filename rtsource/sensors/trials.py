"""Averages and epochs, as one recording."""

from typing import Any

import mne
import numpy as np

from rtsource.arrays import Floats


def end_to_end(stored: Any) -> mne.io.BaseRaw:
    """Each with a marker at its time zero, and from its own first value, so that the joins make no steps."""
    if isinstance(stored, mne.BaseEpochs):
        labels = {code: label for label, code in stored.event_id.items()}
        codes = stored.events[:, 2]
        info, trials = (
            stored.info,
            [(labels[code], stored.tmin, data) for code, data in zip(codes, stored, strict=True)],
        )
    else:
        averages = stored if isinstance(stored, list) else [stored]
        info, trials = averages[0].info, [(each.comment or "average", each.times[0], each.data) for each in averages]
    is_signal = np.array(info.get_channel_types())[:, None] != "stim"
    pieces: list[Floats] = []
    level: Floats = np.zeros((1, 1))
    onsets, length = [], 0
    for _, start, samples in trials:
        onsets.append(length / info["sfreq"] + max(0.0, -start))
        pieces.append((samples - samples[:, :1] + level) * is_signal)  # The markers stand for the triggers.
        level, length = pieces[-1][:, -1:], length + samples.shape[1]
    raw = mne.io.RawArray(np.hstack(pieces), info, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0.0, [label for label, _, _ in trials]))
