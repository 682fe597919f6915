"""The individual alpha frequency: the resting spectrum's peak over its 1/f background, at the back of the head."""

import numpy as np
from scipy import ndimage, signal

from rtsource.arrays import Floats
from rtsource.sensors.array import SensorArray
from rtsource.settings.values import ALPHA_RANGE

_SEGMENT_SECONDS, _STEP = 2.0, 0.1
_SMOOTHING = 0.4  # Hz. It joins the halves of a split peak.
_FLANKS = ((2.0, 6.0), (15.0, 30.0))  # Hz to which the background is fitted.
_MOST_CHANNELS = 40
# Times the background at which a peak counts. Chance falls with the root of the duration.
_LEAST_HEIGHT, _CHANCE_IN_A_SECOND = 1.5, 3.0


def alpha_peak(samples: Floats, sfreq: float, wide_band: tuple[float, float], array: SensorArray) -> float | None:
    """Hz, to a tenth; None if no peak stands out of the (channels, samples)."""
    length = min(samples.shape[1], round(_SEGMENT_SECONDS * sfreq))
    rows = _at_the_back(array)
    frequencies, power = signal.welch(samples[rows].astype(float), sfreq, nperseg=length, nfft=round(sfreq / _STEP))
    held = (frequencies >= wide_band[0]) & (frequencies <= wide_band[1])
    flanks = [held & (frequencies >= low) & (frequencies <= high) for low, high in _FLANKS]
    if not all(flank.any() for flank in flanks) or not len(power := power[power[:, held].min(axis=1) > 0]):
        return None
    fitted, logs = flanks[0] | flanks[1], np.log(np.maximum(frequencies, _STEP))
    slopes, levels = np.polyfit(logs[fitted], np.log(power[:, fitted]).T, 1)
    # Against each channel's own background, so that sensors of any kind can be averaged.
    heights = (power / np.exp(slopes[:, None] * logs + levels[:, None])).mean(axis=0)
    heights = ndimage.gaussian_filter1d(heights, _SMOOTHING / _STEP)
    least = _LEAST_HEIGHT + _CHANCE_IN_A_SECOND / np.sqrt(samples.shape[1] / sfreq)
    peaks = [at for at in signal.find_peaks(heights, least)[0] if ALPHA_RANGE[0] <= frequencies[at] <= ALPHA_RANGE[1]]
    return round(float(frequencies[max(peaks, key=heights.__getitem__)]), 1) if peaks else None


def _at_the_back(array: SensorArray) -> list[int]:
    """The hindmost third, thinned."""
    third = np.argsort(np.nan_to_num(array.positions[:, 1]), kind="stable")[: max(2, len(array.names) // 3)]
    return third[:: -(-len(third) // _MOST_CHANNELS)].tolist()
