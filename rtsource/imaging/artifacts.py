"""Finds blinks, jumps and muscle bursts, by sudden power outside the band that is imaged."""

from collections import deque

import numpy as np
from scipy import signal

from rtsource.arrays import Floats, Mask
from rtsource.imaging.channels import by_type, typical
from rtsource.imaging.filters import GUARD, CausalFilter, Rates

_FAST_EDGE = 25.0  # Hz. Above it, and before the decimation, muscle and jumps stand out best.
_LIMIT = 25.0  # Times a channel's usual power.
_SMOOTHING = 0.05  # Seconds.
_LINGER = 0.25  # Seconds that an artifact is taken to go on after it was last seen.
# The usual power is the median over this history, so whatever lasts half of it becomes usual.
_EPOCH, _EPOCHS, _EPOCHS_TO_JUDGE = 0.25, 32, 8
_POISONED = 100.0
_WIDE = 2  # The rows of power are: outside the band, fast, and the whole wide band.


class ArtifactWatch:
    def __init__(self, kinds: tuple[str, ...], rates: Rates, band: tuple[float, float]) -> None:
        self._types = by_type(kinds)
        self._rates = rates
        self._power = np.zeros((3, len(kinds)))
        self._quiet_for = np.inf
        self.retune(band)

    def retune(self, band: tuple[float, float]) -> None:
        """For another band, outside which other power is usual."""
        self._band = band
        self._epoch, self._epoch_seconds = np.zeros_like(self._power), 0.0
        self._history: deque[Floats] = deque(maxlen=_EPOCHS)
        self._usual: Floats | None = None
        self.restart()

    def restart(self) -> None:
        """After a break in the samples. What is usual stays known."""
        rates, count = self._rates, self._power.shape[1]
        low, high = self._band[0] / GUARD, self._band[1] * GUARD
        edges, kind = ((low, high), "bandstop") if high < 0.45 * rates.working else (low, "lowpass")
        self._outside = CausalFilter(signal.butter(2, edges, kind, fs=rates.working, output="sos"), count)
        edge = max(_FAST_EDGE, high)
        self._fast = None
        if edge < 0.45 * rates.sfreq:
            fast = signal.butter(4, edge, "highpass", fs=rates.sfreq, output="sos")
            self._fast = CausalFilter(fast, count, from_first_sample=True)

    def sees_one(self, raw: Floats, wide: Floats, usable: Mask) -> bool:
        """Whether this block, as it came and after the wide-band filter, holds an artifact."""
        seconds = raw.shape[1] / self._rates.sfreq
        signals = (self._outside(wide), self._fast(raw) if self._fast else np.zeros_like(wide), wide)
        power = np.array([np.einsum("cs,cs->c", part, part) / part.shape[1] for part in signals])
        self._power += min(1.0, seconds / _SMOOTHING) * (power - self._power)
        self._quiet_for += seconds
        if self._usual is not None and np.any((self._power > _LIMIT * self._usual)[:_WIDE] & usable):
            self._quiet_for = 0.0
        self._remember(power, seconds)
        return self._quiet_for < _LINGER

    def has_poisoned(self, variances: Floats, usable: Mask) -> bool:
        """Whether the long window's variances show an artifact that got in, as before anything was usual."""
        return self._usual is not None and bool(np.any((variances > _POISONED * self._usual[_WIDE]) & usable))

    def _remember(self, power: Floats, seconds: float) -> None:
        self._epoch += seconds * power
        self._epoch_seconds += seconds
        if self._epoch_seconds < _EPOCH - 1e-9:
            return
        self._history.append(self._epoch / self._epoch_seconds)
        self._epoch, self._epoch_seconds = np.zeros_like(power), 0.0
        if len(self._history) >= _EPOCHS_TO_JUDGE:
            own = np.sort(np.stack(self._history, axis=-1))[..., len(self._history) // 2]
            self._usual = np.maximum(own, typical(own, self._types))
