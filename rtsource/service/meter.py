"""Rate, latency and skipped maps, for the status."""

import time
from collections import deque

import numpy as np

from rtsource.output.wire import Latency

_RATE_SECONDS = 3.0


class Meter:
    """Written by the engine's thread and read from the event loop."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=1000)
        self._skipped_at = -np.inf
        self.skipped = 0

    def record(self, latency: float, skipped: int) -> None:
        now = time.monotonic()
        self._recent.append((now, latency))
        if skipped:
            self.skipped += skipped
            self._skipped_at = now

    @property
    def behind(self) -> bool:
        return time.monotonic() - self._skipped_at < 1.0

    def rate(self) -> float:
        since = time.monotonic() - _RATE_SECONDS
        times = [when for when, _ in self._recent.copy() if when > since]
        return round((len(times) - 1) / (times[-1] - times[0]), 2) if times and times[-1] > times[0] else 0.0

    def latency(self) -> Latency | None:
        if not self._recent:
            return None
        p50, p95, p99 = 1e3 * np.percentile([latency for _, latency in self._recent.copy()], [50, 95, 99])
        return Latency(p50=round(p50, 2), p95=round(p95, 2), p99=round(p99, 2))
