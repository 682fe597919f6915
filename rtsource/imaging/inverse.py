"""The inverse of the loaded long-window scatter, kept current by the Woodbury identity."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs

from rtsource.arrays import Floats
from rtsource.imaging.windows import Change

# A step that removes nearly all of some direction's energy divides by almost nothing.
_SMALLEST_PIVOT = 1e-3
_SINGLE_CONDITION = 1e3  # Up to which float32 inverts as exactly as the scan multiplies.
_LAPACK_BLOCK = 80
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

    def __init__(self, scatter: Floats, loading: float, followed: bool = True) -> None:
        """One that is not `followed` by steps, which would build on its error, may be computed in float32."""
        single = not followed and np.trace(scatter) < _SINGLE_CONDITION * loading
        loaded = np.array(scatter, np.float32 if single else np.float64, order="F")
        np.fill_diagonal(loaded, scatter.diagonal() + loading)
        cholesky, square = get_lapack_funcs(("potrf", "lauum"), (loaded,))
        factor, failed = cholesky(loaded, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the loaded covariance is not positive definite")
        _invert_lower(factor)
        lower, _ = square(factor, lower=True, overwrite_c=True)
        self.matrix = np.add(lower, lower.T, order="F", dtype=np.float64)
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


def _invert_lower(lower: Floats) -> None:
    """In place, by halves: on a few hundred rows, that takes half of LAPACK's time."""
    if len(lower) <= _LAPACK_BLOCK:
        lower[:] = get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0]
        return
    half = len(lower) // 2
    first, second = lower[:half, :half], lower[half:, half:]
    _invert_lower(first)
    _invert_lower(second)
    lower[half:, :half] = -(second @ (lower[half:, :half] @ first))
