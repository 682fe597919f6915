"""Finds blinks, jumps and muscle bursts, by sudden power outside the band that is imaged."""

from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy import signal

from rtsource.arrays import Floats, Mask
from rtsource.kernels.samples import follow_power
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
_UNDER_TONES = 0.6  # Of the lowest coil's frequency. Above it, a moving head's tones would pass for muscle.
_POISONED = 100.0
_WIDE = 2  # The rows of power are: outside the band, fast, and the whole wide band.


class Severity(IntEnum):
    NONE = 0
    MILD = 1
    GROSS = 2


_SEVERITIES = tuple(Severity)


class ArtifactWatch:
    def __init__(
        self, kinds: tuple[str, ...], rates: Rates, band: tuple[float, float], tones: tuple[float, ...] = ()
    ) -> None:
        self._ceiling = _UNDER_TONES * min(tones, default=np.inf)
        self._types = by_type(kinds)
        self._rates = rates
        self._power = np.zeros((3, len(kinds)))
        self._since_mild = self._since_gross = np.inf  # Seconds.
        self._epoch, self._epoch_seconds = np.zeros_like(self._power), 0.0
        self._history, self._n_epochs = np.zeros((*self._power.shape, _EPOCHS)), 0
        self._over_usual = np.zeros_like(self._power)  # 1 / the usual power, once that is known.
        self._band = band
        self.restart()

    def retune(self, band: tuple[float, float], past: Floats, left: Projection) -> None:
        """For another band. What is usual outside it is learned from the clean wide-band `past`, with no blind time."""
        self._band = band
        self.restart()
        outside = left(self._outside(past[:, -self.past_length :]))
        if outside.size and self._n_epochs:
            powers = epoch_powers(outside, self.past_length // _EPOCHS)
            oldest_first = np.arange(max(0, self._n_epochs - _EPOCHS), self._n_epochs) % _EPOCHS
            self._history[0][:, oldest_first] = powers[:, np.arange(len(oldest_first)) % powers.shape[1]]
            self._power[0] = self._epoch[0] = 0.0
            self._renew_usual()

    @property
    def past_length(self) -> int:
        """The working samples that say what is usual."""
        return _EPOCHS * max(1, round(_EPOCH * self._rates.working))

    def restart(self) -> None:
        """After a break in the samples. What is usual stays known."""
        count = self._power.shape[1]
        self._outside = CausalFilter(_outside(self._band, self._rates.working), count)
        fast = _fast(self._band, self._rates.sfreq, self._ceiling)
        self._fast = None if fast is None else CausalFilter(fast, count, from_first_sample=True)

    def severity(self, raw: Floats, wide: Floats, usable: Mask, left: Projection) -> Severity:
        """Of any artifact in this block, as it came and after the wide-band filter.

        Only what is `left` by the projectors counts, since the rest harms no map.
        """
        seconds = raw.shape[1] / self._rates.sfreq
        rate, weights = min(1.0, seconds / _SMOOTHING), self._over_usual * usable

        def height(row: int, samples: Floats) -> float:
            return follow_power(left(samples).T, rate, seconds, self._power[row], self._epoch[row], weights[row])

        highest = max(height(0, self._outside(wide)), height(1, self._fast(raw)) if self._fast else 0.0)
        height(_WIDE, wide)
        self._since_mild = 0.0 if highest > _MILD else self._since_mild + seconds
        self._since_gross = 0.0 if highest > _GROSS else self._since_gross + seconds
        self._remember(seconds)
        return _SEVERITIES[(self._since_mild < _LINGER) + (self._since_gross < _LINGER)]

    def has_poisoned(self, long: CleanPast, usable: Mask, left: Projection) -> bool:
        """Whether the long window's variances show an artifact that got in, as before anything was usual."""
        weights, limit = self._over_usual[_WIDE] * usable, _POISONED * long.count
        if (long.energies * weights).max() <= limit:
            return False
        return bool((left(left(long.scatter).T).diagonal() * weights).max() > limit)

    def _remember(self, seconds: float) -> None:
        self._epoch_seconds += seconds
        if self._epoch_seconds < _EPOCH - 1e-9:
            return
        self._history[..., self._n_epochs % _EPOCHS] = self._epoch / self._epoch_seconds
        self._epoch[:], self._epoch_seconds, self._n_epochs = 0.0, 0.0, self._n_epochs + 1
        self._renew_usual()

    def _renew_usual(self) -> None:
        if (count := min(self._n_epochs, _EPOCHS)) >= _EPOCHS_TO_JUDGE:
            own = np.sort(self._history[..., :count])[..., count // 2]
            self._over_usual = 1 / (np.maximum(own, typical(own, self._types)) + 1e-200)


def watched_bands(band: tuple[float, float], sfreq: float) -> list[Floats]:
    """The filters behind which the watch looks."""
    return [sections for sections in (_outside(band, sfreq), _fast(band, sfreq)) if sections is not None]


def gross_epochs(powers: Floats, kinds: tuple[str, ...], usable: Mask) -> Mask:
    """The watch's test in hindsight, on (channels, epochs) behind one filter: the quieter third says what is usual."""
    own = lower_third(powers)
    usual = np.maximum(own, typical(own, by_type(kinds)))
    return np.logical_or.reduce((powers > _GROSS * usual[:, None])[usable])


def lower_third(values: Floats) -> Floats:
    """That quantile, along the last axis of at least two."""
    ordered, (below, thirds) = np.sort(values), divmod(values.shape[-1] - 1, 3)
    return ordered[..., below] + thirds / 3 * (ordered[..., below + 1] - ordered[..., below])


def epoch_powers(samples: Floats, length: int) -> Floats:
    """(rows, epochs): the mean square of each `length` samples. The last epoch may be shorter."""
    n_whole, rest = divmod(samples.shape[1], length)
    whole, last = samples.T[: n_whole * length].reshape(n_whole, length, len(samples)), samples.T[n_whole * length :]
    powers = np.einsum("esc,esc->ce", whole, whole) / length
    return np.column_stack([powers, np.mean(last**2, axis=0)]) if rest else powers


@lru_cache
def _outside(band: tuple[float, float], sfreq: float) -> Floats:
    low, high = band[0] / GUARD, band[1] * GUARD
    edges, kind = ((low, high), "bandstop") if high < 0.45 * sfreq else (low, "lowpass")
    return signal.butter(2, edges, kind, fs=sfreq, output="sos")


@lru_cache
def _fast(band: tuple[float, float], sfreq: float, ceiling: float = np.inf) -> Floats | None:
    if (edge := max(_FAST_EDGE, band[1] * GUARD)) >= min(0.45 * sfreq, ceiling / 1.2):
        return None
    high_pass = signal.butter(4, edge, "highpass", fs=sfreq, output="sos")
    if ceiling > sfreq / 2:
        return high_pass
    return np.vstack([high_pass, signal.ellip(6, 1, 70, ceiling, fs=sfreq, output="sos")])
