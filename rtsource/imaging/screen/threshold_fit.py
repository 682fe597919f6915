"""Refits the screen's threshold for one array by Monte Carlo (Hong and Jun 2012, section 4.2)."""

from collections.abc import Callable

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.screen.screens import EigenTemporal, Threshold, eigen_temporal, rms_correlation

SNRS = np.geomspace(0.1, 8, 8)
_SAMPLE_POINTS = 1000  # Enough for the scores' mean and deviation.
_LOST_PERCENT = 0.5


def fit_threshold(
    columns: Floats,
    n_samples: int,
    choose: Callable[[EigenTemporal], Floats],
    trials: int,
    progress: Callable[[float], None],
) -> Threshold:
    """The margin that all but 0.5% of sources clear at each SNR, fitted to equation 4.2 by least squares.

    `columns` is the whitened (k, rank, points) lead field. A window has `n_samples`, of which `choose` takes
    the screen's share. SNR is the screen's own estimate, since that is what it will have.
    """
    rng = np.random.default_rng(0)
    sample = np.ascontiguousarray(columns[:, :, rng.permutation(columns.shape[2])[:_SAMPLE_POINTS]])
    estimates, margins = [], []
    for index, snr in enumerate(SNRS):
        progress(index / len(SNRS))
        outcomes = [_trial(sample, n_samples, snr, choose, rng) for _ in range(trials)]
        estimates.append(np.median([estimate for estimate, _ in outcomes]))
        margins.append(np.percentile(np.concatenate([cleared for _, cleared in outcomes]), _LOST_PERCENT))
    progress(1.0)
    alpha = max(np.polyfit(np.log(estimates), margins, 1)[0], 0.05)  # A flat fit has no finite beta.
    return Threshold(float(alpha), float(np.exp(np.mean(np.array(margins) / alpha - np.log(estimates)))))


def _trial(
    columns: Floats, n_samples: int, snr: float, choose: Callable[[EigenTemporal], Floats], rng: np.random.Generator
) -> tuple[float, Floats]:
    """One to three dipoles in white noise: the estimated SNR, and the deviations by which each beats the mean."""
    k, rank, n_points = columns.shape
    points = rng.integers(n_points, size=rng.integers(1, 4))
    fields = np.einsum("kdp,kp->dp", columns[:, :, points], rng.standard_normal((k, len(points))))
    fields *= rng.uniform(0.3, 1, len(points)) / np.linalg.norm(fields, axis=0)
    signal = fields @ rng.standard_normal((len(points), n_samples))
    noise = rng.standard_normal((rank, n_samples))
    eigen = eigen_temporal(signal * np.sqrt(snr) * np.linalg.norm(noise) / np.linalg.norm(signal) + noise)
    scores = rms_correlation(columns, choose(eigen))
    return eigen.snr, (scores[points] - scores.mean()) / scores.std()
