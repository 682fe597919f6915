"""Whatever can be refused is refused before the lead field, which takes seconds."""

from pathlib import Path

import mne

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.electrodes import read_layout
from rtsource.head.model import HeadModel, head_model
from rtsource.imaging.filters import Rates
from rtsource.imaging.leadfield import Model
from rtsource.imaging.methods import method_for
from rtsource.settings import Settings


def check_settings(settings: Settings) -> None:
    """What no data could make right."""
    method_for(settings)
    for name, path in settings:
        if isinstance(path, Path) and not path.exists():
            raise RtsourceError(f"The {name} file {path} does not exist; check the path.")
    if settings.montage:
        read_layout(settings.montage)


def plan(info: mne.Info, settings: Settings, forward: mne.Forward | None = None) -> HeadModel:
    check_settings(settings)
    Rates.plan(info["sfreq"], settings)
    return head_model(info, settings, forward)


def engine_model(head: HeadModel, gain: Floats, whitener: Floats) -> Model:
    if len(whitener) <= head.n_orientations:
        raise RtsourceError(f"Only {len(whitener)} dimensions of the data are left; remove fewer components.")
    return Model(gain, head.n_orientations, whitener, tuple(head.sensors.names), tuple(head.sensors.types))
