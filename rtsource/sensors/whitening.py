"""One matrix for projectors, reference, rank and noise, applied alike to data and lead field."""

import mne
import numpy as np
from scipy.linalg import null_space, orth

from rtsource.arrays import Floats
from rtsource.sensors.names import places_of
from rtsource.sensors.projectors import removed_fields
from rtsource.sensors.selection import FEWEST_CHANNELS, Sensors
from rtsource.settings.stages import SensorSettings

# MNE's ad hoc noise, which puts the sensor types on one scale when no covariance is given.
NOMINAL_NOISE = {"grad": 5e-13, "mag": 20e-15, "eeg": 0.2e-6}

# Real noise falls smoothly from one singular value to the next; a removed dimension falls off a cliff.
_CLIFF = 20.0


class Whitening:
    """What is declared about the data is known at once; its true rank takes samples."""

    def __init__(self, sensors: Sensors, settings: SensorSettings, noise_cov: mne.Covariance | None = None) -> None:
        self._nominal = np.array([NOMINAL_NOISE[kind] for kind in sensors.types])
        self._noise = None if noise_cov is None else _noise_matrix(noise_cov, sensors.names)
        removed = removed_fields(sensors, settings, noise_cov["projs"] if noise_cov else ()) / self._nominal
        removed /= np.linalg.norm(removed, axis=1, keepdims=True)
        # Orthonormal rows, for channels in units of their nominal noise.
        self._declared = null_space(removed, rcond=1e-2).T if len(removed) else np.eye(len(self._nominal))

    def matrix(self, samples: Floats | None = None) -> Floats:
        """(rank, channels). Dimensions that the (channels, samples) data leave empty are dropped."""
        rows = self._declared
        if samples is not None and (occupied := _occupied(samples / self._nominal[:, None])) is not None:
            rows = orth(rows @ occupied, rcond=1e-3).T @ rows
        rows = rows / self._nominal
        if self._noise is None:
            return rows
        variances, axes = np.linalg.eigh(rows @ self._noise @ rows.T)
        spread, axes = np.sqrt(np.abs(variances[::-1])), axes[:, ::-1]
        rank = _rank_at_cliff(spread, len(rows)) or len(rows)
        return (axes[:, :rank] / spread[:rank]).T @ rows


def _occupied(samples: Floats) -> Floats | None:
    """An orthonormal basis of the data's space, as after MaxFilter or ICA; None if that is all of it.

    A dead channel keeps its dimension, since it may recover. The others are scaled alike, so that a few
    loud ones make no cliff.
    """
    valid = np.isfinite(samples)
    samples = samples[:, valid.mean(axis=0) > 0.5]
    with np.errstate(invalid="ignore", over="ignore"):
        alive = np.ptp(samples, axis=1) > 0 if samples.size else np.zeros(len(samples), dtype=bool)
        spreads = samples[alive].std(axis=1, keepdims=True)
    alive[alive] = finite = np.isfinite(spreads[:, 0])
    if alive.sum() < FEWEST_CHANNELS:
        return None
    centred = samples[alive] - samples[alive].mean(axis=1, keepdims=True)
    axes, spread, _ = np.linalg.svd(centred / spreads[finite], full_matrices=False)
    rank = _rank_at_cliff(spread[: samples.shape[1] - 1], len(centred))
    if rank is None:
        return None
    fields = np.zeros((len(samples), rank))
    fields[alive] = np.linalg.qr(axes[:, :rank] * spreads[finite])[0]
    return np.hstack([fields, np.eye(len(samples))[:, ~alive]])


def _noise_matrix(covariance: mne.Covariance, names: list[str]) -> Floats:
    places = places_of(names, covariance.ch_names, "The noise covariance")
    matrix = np.diag(covariance.data) if covariance["diag"] else covariance.data
    return matrix[np.ix_(places, places)]


def _rank_at_cliff(spread: Floats, full: int) -> int | None:
    """The first few values are passed over: a cliff there is a strong artifact, not an empty dimension."""
    lowest = max(FEWEST_CHANNELS - 1, full // 8)
    floored = np.maximum(spread, 1e-10 * spread[0] + 1e-300)
    cliffs = np.flatnonzero(floored[lowest - 1 : -1] > _CLIFF * floored[lowest:])
    return lowest + int(cliffs[0]) if len(cliffs) else None
