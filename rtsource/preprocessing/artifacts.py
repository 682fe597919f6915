"""Finds blinks, jumps and muscle bursts, by sudden power outside the band that is imaged."""

from collections import deque
from enum import IntEnum

import numpy as np
from scipy import signal

from rtsource.arrays import Floats, Mask
from rtsource.preprocessing.channels import by_type, typical
from rtsource.preprocessing.filters import GUARD, CausalFilter, Rates
from rtsource.preprocessing.past import CleanPast
from rtsource.preprocessing.projection import Projection

_FAST_EDGE = 25.0  # Hz. Above it, and before the decimation, muscle and jumps stand out best.
# Times a channel's usual power. Real EEG passes the first in a fifth of its seconds, mostly to no effect on any value.
_MILD, _GROSS = 25.0, 150.0
_SMOOTHING = 0.05  # Seconds.
_LINGER = 0.25  # Seconds that an artifact is taken to go on after it was last seen.
# The usual power is the median over this history, so whatever lasts half of it becomes usual.
_EPOCH, _EPOCHS, _EPOCHS_TO_JUDGE = 0.25, 32, 8
_POISONED = 100.0
_WIDE = 2  # The rows of power are: outside the band, fast, and the whole wide band.


class Severity(IntEnum):
    NONE = 0
    MILD = 1
    GROSS = 2


class ArtifactWatch:
    def __init__(self, kinds: tuple[str, ...], rates: Rates, band: tuple[float, float]) -> None:
        self._types = by_type(kinds)
        self._rates = rates
        self._power = np.zeros((3, len(kinds)))
        self._quiet_for = np.full(2, np.inf)  # Seconds since a mild and since a gross one.
        self._epoch, self._epoch_seconds = np.zeros_like(self._power), 0.0
        self._history: deque[Floats] = deque(maxlen=_EPOCHS)
        self._usual: Floats | None = None
        self._band = band
        self.restart()

    def retune(self, band: tuple[float, float], past: Floats, left: Projection) -> None:
        """For another band. What is usual outside it is learned from the clean wide-band `past`, with no blind time."""
        self._band = band
        self.restart()
        length = max(1, round(_EPOCH * self._rates.working))
        outside = left(self._outside(past[:, -length * _EPOCHS :]))
        if outside.size and self._history:
            powers = epoch_powers(outside, length)
            for index, epoch in enumerate(self._history):
                epoch[0] = powers[:, index % powers.shape[1]]
            self._power[0] = self._epoch[0] = 0.0
            self._renew_usual()

    def restart(self) -> None:
        """After a break in the samples. What is usual stays known."""
        count = self._power.shape[1]
        self._outside = CausalFilter(_outside(self._band, self._rates.working), count)
        fast = _fast(self._band, self._rates.sfreq)
        self._fast = None if fast is None else CausalFilter(fast, count, from_first_sample=True)

    def severity(self, raw: Floats, wide: Floats, usable: Mask, left: Projection) -> Severity:
        """Of any artifact in this block, as it came and after the wide-band filter.

        Only what is `left` by the projectors counts, since the rest harms no map.
        """
        seconds = raw.shape[1] / self._rates.sfreq
        signals = (left(self._outside(wide)), left(self._fast(raw)) if self._fast else np.zeros_like(wide), left(wide))
        power = np.array([np.einsum("cs,cs->c", part, part) / part.shape[1] for part in signals])
        self._power += min(1.0, seconds / _SMOOTHING) * (power - self._power)
        self._quiet_for += seconds
        if self._usual is not None:
            highest = (self._power / (self._usual + 1e-300))[:_WIDE, usable].max(initial=0.0)
            self._quiet_for[highest > np.array([_MILD, _GROSS])] = 0.0
        self._remember(power, seconds)
        return Severity(int(np.sum(self._quiet_for < _LINGER)))

    def has_poisoned(self, long: CleanPast, usable: Mask, left: Projection) -> bool:
        """Whether the long window's variances show an artifact that got in, as before anything was usual."""
        if self._usual is None:
            return False
        limits = np.where(usable, _POISONED * long.count * self._usual[_WIDE], np.inf)
        return bool(np.any(long.scatter.diagonal() > limits) and np.any(left(left(long.scatter).T).diagonal() > limits))

    def _remember(self, power: Floats, seconds: float) -> None:
        self._epoch += seconds * power
        self._epoch_seconds += seconds
        if self._epoch_seconds < _EPOCH - 1e-9:
            return
        self._history.append(self._epoch / self._epoch_seconds)
        self._epoch, self._epoch_seconds = np.zeros_like(power), 0.0
        self._renew_usual()

    def _renew_usual(self) -> None:
        if len(self._history) >= _EPOCHS_TO_JUDGE:
            own = np.sort(np.stack(self._history, axis=-1))[..., len(self._history) // 2]
            self._usual = np.maximum(own, typical(own, self._types))


def gross_epochs(
    wide: Floats, length: int, sfreq: float, band: tuple[float, float], kinds: tuple[str, ...], usable: Mask
) -> Mask:
    """The watch's test in hindsight, for each `length` samples: the quieter third of `wide` says what is usual."""
    gross = []
    for sections in (_outside(band, sfreq), _fast(band, sfreq)):
        if sections is not None:
            powers = epoch_powers(signal.sosfilt(sections, wide), length)
            own = np.quantile(powers, 1 / 3, axis=1)
            usual = np.maximum(own, typical(own, by_type(kinds)))
            gross.append((powers > _GROSS * usual[:, None])[usable].any(axis=0))
    return np.any(gross, axis=0)


def epoch_powers(samples: Floats, length: int) -> Floats:
    """(rows, epochs): the mean square of each `length` samples. The last epoch may be shorter."""
    starts = np.arange(0, samples.shape[1], length)
    return np.add.reduceat(samples**2, starts, axis=1) / np.diff(starts, append=samples.shape[1])


def _outside(band: tuple[float, float], sfreq: float) -> Floats:
    low, high = band[0] / GUARD, band[1] * GUARD
    edges, kind = ((low, high), "bandstop") if high < 0.45 * sfreq else (low, "lowpass")
    return signal.butter(2, edges, kind, fs=sfreq, output="sos")


def _fast(band: tuple[float, float], sfreq: float) -> Floats | None:
    edge = max(_FAST_EDGE, band[1] * GUARD)
    return signal.butter(4, edge, "highpass", fs=sfreq, output="sos") if edge < 0.45 * sfreq else None
