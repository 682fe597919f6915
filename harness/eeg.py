"""EEG with one known source, and ways to store and image it as a lab would."""

from functools import cache

import edfio
import mne
import numpy as np

from harness.xdf import Stream, header
from rtsource import Settings
from rtsource.head.model import head_model
from rtsource.offline.image import imaged
from simulators.synthetic import on_geometry

RATE = 200
CAP = tuple(mne.channels.make_standard_montage("biosemi32").ch_names)
TEN_TWENTY = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz"),
    *("C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2"),
)


def bare(names=CAP):
    return mne.create_info(list(names), RATE, "eeg")


@cache
def eeg(names=CAP, seconds=12, montage=None):
    """Volts on the electrodes that these names stand for, and the source's position."""
    head = head_model(bare(names), Settings(montage=montage, grid=30))
    centre, radius = np.array(head.conductor.center), head.conductor.radius
    volts, truth = on_geometry(head.sensors.info, centre, radius, seconds, 80e-9)
    return volts[np.argsort(head.sensors.picks)], truth


def eeg_stream(stamps=None, arrivals=None, name="amp", part=slice(None)):
    rows = 1e6 * eeg()[0].T
    stamps = 1000 + np.arange(len(rows)) / RATE if stamps is None else stamps
    arrivals = stamps if arrivals is None else arrivals
    return Stream(header(name, len(CAP), rate=RATE, kind="EEG", labels=CAP), rows[part], stamps[part], arrivals[part])


def write_edf(path, names, numbers, unit="uV", annotations=None):
    signals = [
        edfio.EdfSignal(row, RATE, label=name, physical_dimension=unit)
        for name, row in zip(names, numbers, strict=True)
    ]
    edfio.Edf(signals, annotations=annotations).write(path)
    return path


def image_file(path, **settings):
    """The stored arrays, and the account's text."""
    out = path.with_name("maps.npz")
    account = imaged(path, out, Settings(**{"grid": 14, "rate": 10, **settings}), lambda *_: None)
    return dict(np.load(out)), "\n".join(account.lines())


def trials_in(stored):
    return dict(zip(stored["conditions"].tolist(), stored["condition_trials"].tolist(), strict=True))


def error_of(stored, truth):
    """Millimetres from the peak of the later maps' mean."""
    mean = np.nan_to_num(stored["maps"][len(stored["maps"]) // 2 :]).mean(axis=0)
    return 1e3 * np.linalg.norm(stored["positions"][mean.argmax()] - truth)
