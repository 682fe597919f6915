"""Collects the clean samples of a new baseline."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.covariance.bands import window_shapes
from rtsource.covariance.baseline import BandStudy, BaselineSamples
from rtsource.experiment.acquisition import Acquisition
from rtsource.experiment.baseline import Baseline
from rtsource.imaging.hindsight import Hindsight
from rtsource.imaging.leadfield import LeadField
from rtsource.sensors.array import SensorArray

_READ_A_PIECE = 100  # Samples, where the studies have fallen behind.


class Unfinished(NamedTuple):
    """A baseline that is to last `seconds`, with the `part` that it has so far."""

    seconds: float
    part: Baseline | None = None
    is_reviewed: bool = False


class BaselineRecorder:
    """Artifacts do not count, so it may take longer than its seconds. It studies the samples as they come."""

    def __init__(self, unfinished: Unfinished, acquisition: Acquisition) -> None:
        self.seconds, part, self._is_reviewed = unfinished
        self._acquisition = acquisition
        array, rates, _ = acquisition
        self._samples = np.empty((len(array.names), round(self.seconds * rates.working)), np.float32, "F")
        self.usable = np.ones(len(array.names), dtype=bool)
        """The channels that have worked throughout."""
        self._wide_band = rates.wide_band
        self._filled = 0
        self._hindsight = Hindsight(len(array.names), rates.working, acquisition.signal.band)
        self._start_studies()
        if part:
            fitted = part.fitted_to(acquisition)
            self._wide_band = fitted.wide_band
            self._append(fitted.samples, fitted.usable)

    @property
    def progress(self) -> float:
        return self._filled / self._samples.shape[1]

    def add(self, wide: Floats, usable: Mask, lead: LeadField) -> None:
        self._append(wide, usable)
        most = wide.shape[1] + _READ_A_PIECE
        if self._acquisition.signal.clean and not self._is_reviewed:
            self._hindsight.read(self._samples[:, : self._filled], lead, most)
            if self.progress == 1:
                self._review(lead)
        for study in self._studies.values():
            study.read(self._samples[:, : self._filled], np.inf if self.progress == 1 else most)

    def for_engine(self) -> BaselineSamples:
        """Once it is complete."""
        return BaselineSamples(
            self._samples, self.usable, self._acquisition.rates.working, self._wide_band, self._studies
        )

    def so_far(self) -> Unfinished:
        array, rates, _ = self._acquisition
        names = tuple(name for name, usable in zip(array.names, self.usable, strict=True) if usable)
        working = SensorArray(names, array.positions[self.usable], array.device_to_head)
        samples = self._samples[:, : self._filled]
        if self.progress < 1 or not self.usable.all():
            samples = samples.T.compress(self.usable, axis=1).T
        part = Baseline(samples, working, rates.working, self._wide_band)
        return Unfinished(self.seconds, part if part.samples.any() else None, self._is_reviewed)

    def _append(self, wide: Floats, usable: Mask) -> None:
        room = self._samples[:, self._filled : self._filled + wide.shape[1]]
        self.usable &= usable
        room[:] = np.where(self.usable[:, None], wide[:, : room.shape[1]], 0.0)
        self._filled += room.shape[1]

    def _review(self, lead: LeadField) -> None:
        """An artifact that filled the stream's first seconds passed for usual then. Once only, so that this ends."""
        spoiled, self._is_reviewed = self._hindsight.spoiled(self._samples, lead), True
        if spoiled.any():
            kept = self._samples.T[~spoiled].T
            self._samples[:, : kept.shape[1]], self._filled = kept, kept.shape[1]
            self._start_studies()

    def _start_studies(self) -> None:
        shapes = window_shapes(self._acquisition.signal, self._acquisition.rates).values()
        self._studies = {shape: BandStudy(shape, *self._samples.shape) for shape in set(shapes)}
