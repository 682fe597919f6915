"""Collects the clean samples of a new baseline."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.experiment.acquisition import Acquisition
from rtsource.experiment.baseline import Baseline
from rtsource.imaging.hindsight import spoiled_in_hindsight
from rtsource.imaging.leadfield import LeadField
from rtsource.sensors.array import SensorArray


class Unfinished(NamedTuple):
    """A baseline that is to last `seconds`, with the `part` that it has so far."""

    seconds: float
    part: Baseline | None = None
    is_reviewed: bool = False


class BaselineRecorder:
    """Artifacts do not count, so it may take longer than its seconds."""

    def __init__(self, unfinished: Unfinished, acquisition: Acquisition) -> None:
        self.seconds, part, self._is_reviewed = unfinished
        self._acquisition = acquisition
        array, rates, _ = acquisition
        self._samples = np.empty((len(array.names), round(self.seconds * rates.working)), dtype=np.float32)
        self.usable = np.ones(len(array.names), dtype=bool)
        """The channels that have worked throughout."""
        self._wide_band = rates.wide_band
        self._filled = 0
        if part:
            fitted = part.fitted_to(acquisition)
            self._wide_band = fitted.wide_band
            self._append(fitted.samples, fitted.usable)

    @property
    def progress(self) -> float:
        return self._filled / self._samples.shape[1]

    def add(self, wide: Floats, usable: Mask, lead: LeadField) -> None:
        self._append(wide, usable)
        if self.progress == 1 and self._acquisition.signal.clean and not self._is_reviewed:
            self._review(lead)

    def so_far(self) -> Unfinished:
        array, rates, _ = self._acquisition
        names = tuple(name for name, usable in zip(array.names, self.usable, strict=True) if usable)
        working = SensorArray(names, array.positions[self.usable], array.device_to_head)
        part = Baseline(self._samples[self.usable, : self._filled], working, rates.working, self._wide_band)
        return Unfinished(self.seconds, part if part.samples.any() else None, self._is_reviewed)

    def _append(self, wide: Floats, usable: Mask) -> None:
        room = self._samples[:, self._filled : self._filled + wide.shape[1]]
        self.usable &= usable
        room[:] = np.where(self.usable[:, None], wide[:, : room.shape[1]], 0.0)
        self._filled += room.shape[1]

    def _review(self, lead: LeadField) -> None:
        """An artifact that filled the stream's first seconds passed for usual then. Once only, so that this ends."""
        _, rates, signal = self._acquisition
        kept = self._samples[:, ~spoiled_in_hindsight(self._samples.astype(float), rates.working, signal.band, lead)]
        self._samples[:, : kept.shape[1]], self._filled, self._is_reviewed = kept, kept.shape[1], True
