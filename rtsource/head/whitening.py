"""One matrix for projectors, reference, rank and noise, applied alike to data and lead field."""

from collections.abc import Iterable

import mne
import numpy as np
from scipy.linalg import null_space

from rtsource.arrays import Floats
from rtsource.head.names import match, places_of
from rtsource.head.sensors import FEWEST_CHANNELS, Sensors

# MNE's ad hoc noise, which puts the sensor types on one scale when no covariance is given.
NOMINAL_NOISE = {"grad": 5e-13, "mag": 20e-15, "eeg": 0.2e-6}

# Real noise falls smoothly from one singular value to the next; a removed dimension falls off a cliff.
_CLIFF = 20.0


def declared_subspace(sensors: Sensors, more_projectors: Iterable[mne.Projection] = ()) -> Floats:
    """(rank, channels): applies the projectors and the average reference, and whitens nominal noise."""
    vectors = [np.array([kind == "eeg" for kind in sensors.types], dtype=float)]
    for projector in (*sensors.projectors, *more_projectors):
        if projector["kind"] != mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF:
            vectors.extend(_on_channels(projector, sensors.names))
    nominal = np.array([NOMINAL_NOISE[kind] for kind in sensors.types])
    removed = np.array([vector / nominal for vector in vectors if vector.any()])
    if not len(removed):
        return np.diag(1 / nominal)
    # The rows are orthogonal to the removed fields, and orthonormal for nominal noise.
    return null_space(removed / np.linalg.norm(removed, axis=1, keepdims=True), rcond=1e-2).T / nominal


def _on_channels(projector: mne.Projection, names: list[str]) -> Floats:
    vectors = np.atleast_2d(projector["data"]["data"])
    found = match(names, projector["data"]["col_names"])
    placed = np.zeros((len(vectors), len(names)))
    placed[:, list(found)] = vectors[:, list(found.values())]
    return placed


def occupied_subspace(subspace: Floats, samples: Floats) -> Floats:
    """Drop the dimensions that the (channels, samples) data leave empty, as after MaxFilter or ICA."""
    centred = subspace @ (samples - samples.mean(axis=1, keepdims=True))
    axes, spread, _ = np.linalg.svd(centred, full_matrices=False)
    rank = _rank_at_cliff(spread[: samples.shape[1] - 1], len(subspace))
    return subspace if rank == len(subspace) else axes[:, :rank].T @ subspace


def noise_whitened(subspace: Floats, noise: Floats) -> Floats:
    """Whiten the (channels, channels) covariance `noise` within `subspace`, at its own true rank."""
    variances, axes = np.linalg.eigh(subspace @ noise @ subspace.T)
    spread, axes = np.sqrt(np.abs(variances[::-1])), axes[:, ::-1]
    rank = _rank_at_cliff(spread, len(subspace))
    return (axes[:, :rank] / spread[:rank]).T @ subspace


def noise_matrix(covariance: mne.Covariance, names: list[str]) -> Floats:
    places = places_of(names, covariance.ch_names, "The noise covariance")
    matrix = np.diag(covariance.data) if covariance["diag"] else covariance.data
    return matrix[np.ix_(places, places)]


def _rank_at_cliff(spread: Floats, full: int) -> int:
    """The first few values are passed over: a cliff there is a strong artifact, not an empty dimension."""
    lowest = max(FEWEST_CHANNELS - 1, full // 8)
    floored = np.maximum(spread, 1e-10 * spread[0] + 1e-300)
    cliffs = np.flatnonzero(floored[lowest - 1 : -1] > _CLIFF * floored[lowest:])
    return lowest + int(cliffs[0]) if len(cliffs) else full
