"""Simulated trials with three overlapping responses, which tests and benchmarks share."""

from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment

from rtsource import Imager, Settings
from simulators.headset import Headset, source_fields
from simulators.scenario import load_scenario
from simulators.synthetic import at_rate, record
from simulators.systems import system_named

SCENARIO = load_scenario("evoked")


@cache
def tones(system="axial160", trials=150, seed=0, sfreq=200):
    """The recording, with the markers as annotations."""
    headset = Headset(at_rate(system_named(system), sfreq), SCENARIO.model_copy(update={"seed": seed}))
    samples, markers = record(headset, (trials + 2) * SCENARIO.phases[0].duration)
    raw = mne.io.RawArray(samples, headset.info, verbose="error")
    return raw.set_annotations(mne.Annotations([time for time, _ in markers[1 : trials + 1]], 0, "tone"))


def averaged(raw, forward=None, **settings):
    imager = Imager(raw.info, Settings(**{"evoked": ["tone"], "grid": 10, "rate": 2, **settings}), forward=forward)
    for onset in raw.annotations.onset:
        imager.mark(onset, "tone")
    imager.push(raw.get_data(), newest_only=True)
    imager.finish()
    return imager


def epochs_of(raw):
    """As an MNE user would cut them."""
    filtered = raw.copy().filter(None, 40)
    if "eeg" in raw:
        filtered.set_eeg_reference(projection=True)
    return mne.Epochs(filtered, tmin=-0.2, tmax=0.5, preload=True)


def matches(topographies, info, channels):
    """For each true source, the index of its (components, channels) topography, and their correlation."""
    truth = source_fields(info, SCENARIO.sources)[[info.ch_names.index(name) for name in channels]].T
    scales = np.array([25.0 if kind == "mag" else 1.0 for kind in info.get_channel_types(list(channels))])
    correlations = np.abs(np.corrcoef(truth * scales, topographies * scales)[: len(truth), len(truth) :])
    padded = np.pad(correlations, [(0, 0), (0, len(truth))])  # A source that has no component gets 0.
    sources, found = linear_sum_assignment(padded, maximize=True)
    return found, padded[sources, found]
