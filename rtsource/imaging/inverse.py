"""The inverse of the loaded long-window scatter, kept current by the Woodbury identity."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rtsource.arrays import Floats
from rtsource.imaging.windows import Change

# A step that removes nearly all of some direction's energy divides by almost nothing.
_SMALLEST_PIVOT = 1e-3
_AMPLE = 5.0  # Independent samples a dimension.


def loading_for(regularization: float, rank: int, independent_samples: float) -> float:
    """Over the mean eigenvalue. It is raised for a thin window, as the spread of the eigenvalues is."""
    return regularization * max(1.0, float(np.sqrt(_AMPLE * rank / independent_samples)))


def noise_share(inverse: Floats, loading: float, regularization: float) -> float:
    """The bulk of the eigenvalues over their mean, from the loaded inverse's trace, in which sources hardly count."""
    return regularization * (len(inverse) / (loading * float(np.trace(inverse))) - 1)


@dataclass(frozen=True)
class Step:
    """One update of the inverse: `P <- (P - V J V') / decay`, with V = `vectors` and J = diag(`signs`).

    For a fixed N, with U = `partners`: `PNP <- (PNP - V J U' - U J V') / decay^2`.
    """

    vectors: Floats
    partners: Floats
    signs: Floats
    decay: float


class LoadedInverse:
    """(S + loading I)^-1 for a whitened scatter matrix S."""

    def __init__(self, scatter: Floats, loading: float) -> None:
        loaded = np.array(scatter, order="F")
        np.fill_diagonal(loaded, scatter.diagonal() + loading)
        factor, failed = lapack.dpotrf(loaded, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the loaded covariance is not positive definite")
        lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
        self.matrix = np.add(lower, lower.T, order="F")
        np.fill_diagonal(self.matrix, lower.diagonal())
        self.loading = loading

    def follow(self, change: Change, reference: Floats | None = None) -> Step | None:
        """Apply a whitened change; `reference` is N. None, with nothing changed, if that would lose precision."""
        samples = change.samples / np.sqrt(change.decay)
        filtered = self.matrix @ samples
        pivots, axes = np.linalg.eigh(np.diag(change.signs) + samples.T @ filtered)
        if np.abs(pivots).min(initial=1.0) < _SMALLEST_PIVOT:
            return None
        vectors = filtered @ (axes / np.sqrt(np.abs(pivots)))
        signs = np.sign(pivots)
        partners = vectors[:, :0]
        if reference is not None:
            weighted = reference @ vectors
            partners = self.matrix @ weighted - 0.5 * (vectors * signs) @ (vectors.T @ weighted)
        self.matrix = Change(vectors / np.sqrt(change.decay), -signs, 1 / change.decay).applied_to(self.matrix)
        self.loading *= change.decay
        return Step(vectors, partners, signs, change.decay)
