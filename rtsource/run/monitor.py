"""The sensors' own signals, for an operator who checks the contact."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtsource.arrays import Floats
from rtsource.frames import SensorSignals
from rtsource.head.model import HeadModel

TRACE_SECONDS, LEVEL_SECONDS = 5.0, 1.0
_MOST_POINTS = 600
_HIGHEST = 100.0  # Hz, so that the mains show.


@dataclass(frozen=True)
class Glimpse:
    """Copies: the raw `traces` of some channels from the `first` on, and the wide-band `latest` of all."""

    head: HeadModel
    sfreq: float
    timestamp: float
    first: int
    traces: Floats
    latest: Floats

    def signals(self) -> SensorSignals:
        sensors, traces = self.head.sensors, np.nan_to_num(self.traces, posinf=0, neginf=0).clip(-1e30, 1e30)
        traces = signal.detrend(traces)
        frequencies, power = signal.welch(traces, self.sfreq, nperseg=min(traces.shape[1], round(self.sfreq)))
        shown, kinds = frequencies <= _HIGHEST, np.array(sensors.types)
        own = kinds[self.first : self.first + len(traces)]
        return SensorSignals(
            timestamp=self.timestamp,
            seconds=traces.shape[1] / self.sfreq,
            names=list(sensors.names),
            kinds=list(sensors.types),
            layout=_flattened(sensors.in_head_frame()).round(3).tolist(),
            levels=self._levels(kinds).round(2).tolist(),
            first=self.first,
            traces=_thinned(traces).astype(np.float32).tolist(),
            frequencies=frequencies[shown].tolist(),
            spectrum=np.median(power[own == own[0]][:, shown], axis=0).tolist(),
        )

    def _levels(self, kinds: Floats) -> Floats:
        """Each channel's RMS over the median of its kind."""
        levels = np.sqrt(np.mean(self.latest**2, axis=1))
        for kind in set(kinds):
            levels[kinds == kind] /= np.median(levels[kinds == kind]) or 1.0
        return np.nan_to_num(levels, posinf=1e6).clip(0, 1e6)


def _thinned(traces: Floats) -> Floats:
    """Each stretch's lowest and highest value, so that no spike is lost."""
    if traces.shape[1] <= _MOST_POINTS:
        return traces
    starts = np.linspace(0, traces.shape[1], _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(traces, starts, axis=1) for extreme in (np.minimum, np.maximum)]
    return np.stack(extremes, axis=2).reshape(len(traces), -1)


def _flattened(positions: Floats) -> Floats:
    """Seen from above with the nose up, by the angle from the vertex. The ears' level is at 1; no place is at 0, 0."""
    x, y, z = (np.nan_to_num(positions - [0.0, 0.0, 0.03])).T
    return np.column_stack([x, y]) * (np.arctan2(np.hypot(x, y), z) / (np.pi / 2) / np.hypot(x, y).clip(1e-9))[:, None]
