"""The last seconds of the modes in each band, kept long enough for a marker that comes late."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.intake import Piece
from rtsource.preprocessing.filters import CausalFilter, band_pass
from rtsource.preprocessing.ring import Ring

_LEAST_CLEAN = 0.5  # Of a trial.


class History:
    def __init__(self, bands: tuple[tuple[float, float], ...], n_modes: int, sfreq: float, seconds: float) -> None:
        self.sfreq = sfreq
        self._shape = len(bands), n_modes
        self._filters = [CausalFilter(band_pass(band, sfreq), n_modes) for band in bands]
        self._samples = Ring(len(bands) * n_modes, round(seconds * sfreq))
        self._clean_times = Ring(1, self._samples.length)  # NaN for a sample that is not clean.
        self._held = self._unbroken = 0

    def add(self, piece: Piece, projection: Floats) -> None:
        modes = projection @ piece.wide
        self._samples.store(np.vstack([in_band(modes) for in_band in self._filters]))
        self._clean_times.store(np.where(piece.clean, piece.times, np.nan)[None])
        self._held = min(self._held + len(piece.times), self._samples.length)
        self._unbroken += len(piece.times)

    def interrupt(self) -> None:
        self._unbroken = 0

    def newest(self, seconds: float, least: float) -> Floats | None:
        """The (bands, modes, modes) covariance of the last `seconds`, if the `least` have come without a break."""
        count = min(self._unbroken, max(2, round(seconds * self.sfreq)))
        return self._covariance(self._samples.newest(count)) if count >= int(least * self.sfreq) > 0 else None

    def between(self, start: float, stop: float) -> Floats | None:
        """The same of the clean samples in that time; None if they are too few."""
        (times,) = self._clean_times.newest(self._held)
        inside = np.flatnonzero((times >= start) & (times < stop))
        if len(inside) < max(2, _LEAST_CLEAN * (stop - start) * self.sfreq):
            return None
        return self._covariance(self._samples.newest(self._held - inside[0])[:, inside - inside[0]])

    def _covariance(self, samples: Floats) -> Floats:
        bands = samples.astype(np.float32, order="C").reshape(*self._shape, -1)
        return bands @ bands.mT / np.float32(samples.shape[1])
