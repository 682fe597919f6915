"""Reads a run's evoked averages. The work is done outside the run's lock."""

import threading

import numpy as np

from rtsource.experiment.evoked.maps import EvokedImaging
from rtsource.experiment.evoked.muca import components
from rtsource.frames import Analysis, Component, Evoked, TrialCount
from rtsource.run.study import Access


class EvokedReading:
    def __init__(self, access: Access) -> None:
        self._working = access.working
        self._one_at_a_time = threading.Lock()
        self._last: tuple[str, EvokedImaging] | None = None

    def counts(self) -> dict[str, TrialCount]:
        with self._working() as session:
            session.experiment.evoked.close_trials()
            return session.experiment.evoked.counts

    def average(self, label: str) -> Evoked:
        imaging = self._fresh(label)
        average, model = imaging.average, imaging.engines_lead.model
        samples = np.where(average.usable[:, None], imaging.projected @ average.mean, np.nan)
        return Evoked(average.trials, average.times, model.names, model.kinds, samples)

    def map(self, label: str, latency: float, method: str, width: float = 0.0, renew: bool = True) -> Analysis:
        """Unless told to `renew`, it keeps to the trials of that label's last map, which saves seconds."""
        with self._one_at_a_time:
            return self._kept(label, renew).at(latency, method.strip().lower(), width)

    def components(self, label: str, count: int | None = None) -> list[Component]:
        with self._one_at_a_time:
            return components(self._kept(label, renew=True), count)

    def _fresh(self, label: str) -> EvokedImaging:
        with self._working() as session:
            return session.evoked_imaging(label)

    def _kept(self, label: str, renew: bool) -> EvokedImaging:
        fresh = self._fresh(label)
        last = self._last[1] if self._last and self._last[0] == label else None
        # Averages share their `times` only if one has grown from the other.
        is_earlier = last and last.engines_lead is fresh.engines_lead and last.average.times is fresh.average.times
        if last and is_earlier and (last.average is fresh.average or not renew):
            return last
        self._last = label, fresh
        return fresh
