"""One matrix for projectors, reference, rank and noise, applied alike to data and lead field."""

import mne
import numpy as np
from scipy.linalg import null_space, orth

from rtsource.arrays import Floats
from rtsource.sensors.names import places_of
from rtsource.sensors.projectors import removed_fields
from rtsource.sensors.rank import rank_at_cliff
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import SensorSettings

# MNE's ad hoc noise, which puts the sensor types on one scale when no covariance is given.
NOMINAL_NOISE = {"grad": 5e-13, "mag": 20e-15, "eeg": 0.2e-6}


class Whitening:
    """What is declared about the data is known at once; its true rank takes samples."""

    def __init__(self, sensors: Sensors, settings: SensorSettings, noise_cov: mne.Covariance | None = None) -> None:
        self._nominal = np.array([NOMINAL_NOISE[kind] for kind in sensors.types])
        self._noise = None if noise_cov is None else _noise_matrix(noise_cov, sensors.names)
        removed = removed_fields(sensors, settings, noise_cov["projs"] if noise_cov else ()) / self._nominal
        removed /= np.linalg.norm(removed, axis=1, keepdims=True)
        # Orthonormal rows, for channels in units of their nominal noise.
        self._declared = null_space(removed, rcond=1e-2).T if len(removed) else np.eye(len(self._nominal))

    def matrix(self, occupied: Floats | None = None) -> Floats:
        """(rank, channels). If the data lies in the `occupied` (channels, dimensions), only those are kept."""
        rows = self._declared
        if occupied is not None:
            rows = orth(rows @ np.linalg.qr(occupied / self._nominal[:, None])[0], rcond=1e-3).T @ rows
        rows = rows / self._nominal
        if self._noise is None:
            return rows
        variances, axes = np.linalg.eigh(rows @ self._noise @ rows.T)
        spread, axes = np.sqrt(np.abs(variances[::-1])), axes[:, ::-1]
        rank = rank_at_cliff(spread, len(rows)) or len(rows)
        return (axes[:, :rank] / spread[:rank]).T @ rows


def _noise_matrix(covariance: mne.Covariance, names: list[str]) -> Floats:
    places = places_of(names, covariance.ch_names, "The noise covariance")
    matrix = np.diag(covariance.data) if covariance["diag"] else covariance.data
    return matrix[np.ix_(places, places)]
