"""Takes a stream's samples from pyxdf, which would hold them all, into a temporary file."""

import tempfile
import weakref
from typing import Any

import numpy as np

from rtsource.arrays import Floats

_LEAST_STEP_BACK = 1.0  # Seconds. A smaller one may be a late packet, and is left to the engine.
_LATEST_SECONDS = 10.0


class Spool:
    """pyxdf is left just some anchors among the timestamps, on each side of every step.

    Its correction of the clock is linear between them. `settle` takes that, and mends a clock that stepped back.
    """

    def __init__(self, n_channels: int, anchor_seconds: float) -> None:
        self._n_channels = n_channels
        self._anchor_seconds = anchor_seconds
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._last = np.nan
        self._anchors: list[int] = []
        self._anchor_stamps: list[float] = []
        self.count = 0
        self.failure: OSError | None = None
        self.steps: list[tuple[int, float]] = []
        """The sample at which the clock stepped back, and by how many seconds."""

    def add(self, values: Any, stamps: Floats) -> Floats:
        """Returns the new anchors' timestamps."""
        try:
            self._file.write(np.column_stack([stamps, values]).astype(np.float64).tobytes())
        except OSError as error:  # pyxdf would take it for a damaged piece, and go on.
            self.failure = error
        stamps = np.append(self._last, stamps)  # From the last chunk's last.
        spans = np.floor(stamps / self._anchor_seconds) if self._anchor_seconds else np.arange(len(stamps))
        changes = np.flatnonzero(spans[1:] != spans[:-1])
        chosen = np.union1d(changes, changes + 1)
        chosen = chosen[self.count - 1 + chosen > (self._anchors[-1] if self._anchors else -1)]
        self._anchors += (self.count - 1 + chosen).tolist()
        self._anchor_stamps += stamps[chosen].tolist()
        self.count, self._last = self.count + len(stamps) - 1, stamps[-1]
        return stamps[chosen]

    def settle(self, corrected: Floats, sfreq: float) -> None:
        """`corrected` are the anchors' timestamps on the recorder's clock. pyxdf may have dropped the last ones."""
        self.count -= len(self._anchors) - len(corrected)
        self._places = places = np.array(self._anchors[: len(corrected)])
        self._offsets = corrected - self._anchor_stamps[: len(corrected)]
        lags = corrected - places / sfreq
        for after in np.flatnonzero(np.diff(corrected) < -_LEAST_STEP_BACK) + 1:
            since = max(places[after - 1] - _LATEST_SECONDS * sfreq, self.steps[-1][0] if self.steps else 0)
            if (fall := lags[:after][places[:after] >= since].min() - lags[after]) > _LEAST_STEP_BACK:
                self.steps.append((int(places[after]), float(fall)))
                self._offsets[after:] += fall

    def read(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """(channels, samples), and their times on the recorder's clock."""
        self._file.seek(start * 8 * (1 + self._n_channels))
        rows = np.frombuffer(self._file.read((stop - start) * 8 * (1 + self._n_channels))).reshape(stop - start, -1)
        return rows[:, 1:].T, rows[:, 0] + np.interp(np.arange(start, stop), self._places, self._offsets)

    def time_of(self, sample: int) -> float:
        sample = min(sample, self.count - 1)
        return float(self.read(sample, sample + 1)[1][0])
