"""Narrows a whitener, so that no filter can see some channels or some fields."""

import numpy as np
from scipy.linalg import null_space

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.windows import leading_count
from rtsource.errors import RtsourceError

_NULLED_ENERGY = 0.999
_LEAST_LEFT = 0.05  # Of a point's energy; with less, its map would be all noise.


def without_channels(whitener: Floats, channels: Mask) -> Floats:
    """The combinations of the whitener's rows that give these channels no weight. They are white too."""
    columns = whitener[:, channels & whitener.any(axis=0)]
    if not columns.size:
        return whitener
    return null_space((columns / np.linalg.norm(columns, axis=0)).T, rcond=1e-8).T @ whitener * ~channels


def with_nulls(whitener: Floats, gain: Floats, nulls: tuple[Indices, ...]) -> tuple[Floats, Indices]:
    """Out-projecting a region's fields is null-constraining them (Ilmoniemi and Sarvas 2019, section 6.14).

    Also returns the points that this leaves too faint to image.
    """
    if not nulls:
        return whitener, np.empty(0, dtype=np.intp)
    fields = []
    for points in nulls:
        whitened = gain[points].reshape(-1, gain.shape[2]) @ whitener.T
        energies, axes = np.linalg.eigh(whitened.T @ whitened)
        fields.append(axes[:, -leading_count(energies[::-1], _NULLED_ENERGY) :])
    narrowed = null_space(np.hstack(fields).T).T @ whitener
    if len(narrowed) < len(whitener) / 2:
        raise RtsourceError("The nulls take over half of the data's dimensions; make them fewer or smaller.")
    before, after = (((gain @ rows.T.astype(np.float32)) ** 2).sum(axis=(1, 2)) for rows in (whitener, narrowed))
    return narrowed, np.flatnonzero(after < _LEAST_LEFT * before)
