"""The inverse of the loaded long-window scatter, kept current by the Woodbury identity."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dgemm

from rtsource.arrays import Floats
from rtsource.imaging.windows import Change

# A step that removes nearly all of some direction's energy divides by almost nothing.
_SMALLEST_PIVOT = 1e-3


@dataclass(frozen=True)
class Step:
    """One update, as its effect on the inverse P and on its square.

    With V = `vectors`, U = `partners` and J = diag(`signs`):
    `P <- (P - V J V') / decay` and `P^2 <- (P^2 - V J U' - U J V') / decay^2`.
    """

    vectors: Floats
    partners: Floats
    signs: Floats
    decay: float


class LoadedInverse:
    """(S + loading I)^-1 for a whitened scatter matrix S."""

    def __init__(self, scatter: Floats, loading: float) -> None:
        factor, failed = lapack.dpotrf(scatter + loading * np.eye(len(scatter)), lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the loaded covariance is not positive definite")
        lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
        self.matrix = np.asfortranarray(lower + lower.T)
        np.fill_diagonal(self.matrix, lower.diagonal())
        self.loading = loading

    def follow(self, change: Change) -> Step | None:
        """Apply a whitened change. None, with nothing changed, if that would lose precision."""
        samples = change.samples / np.sqrt(change.decay)
        filtered = self.matrix @ samples
        pivots, axes = np.linalg.eigh(np.diag(change.signs) + samples.T @ filtered)
        if np.abs(pivots).min() < _SMALLEST_PIVOT:
            return None
        vectors = filtered @ (axes / np.sqrt(np.abs(pivots)))
        signs = np.sign(pivots)
        signed = vectors * signs
        partners = self.matrix @ vectors - 0.5 * signed @ (vectors.T @ vectors)
        scale = 1 / change.decay
        self.matrix = dgemm(-scale, signed, vectors, scale, self.matrix, trans_b=True, overwrite_c=True)
        self.loading *= change.decay
        return Step(vectors, partners, signs, change.decay)
