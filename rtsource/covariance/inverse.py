"""The inverse of the loaded long-window scatter, kept current by the Woodbury identity."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs

from rtsource.arrays import Floats
from rtsource.covariance.windows import Change

# A step that removes nearly all of some direction's energy divides by almost nothing.
_SMALLEST_PIVOT = 1e-3
_SINGLE_CONDITION = 1e4  # Up to which float32 inverts as exactly as the scan multiplies.
_LAPACK_BLOCK = 80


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
    """P = (S + loading I)^-1 + `fixed`, for a whitened scatter matrix S. A 0-d `fixed` multiplies I."""

    def __init__(self, scatter: Floats, loading: float, followed: bool = True, fixed: Floats | None = None) -> None:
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
        self.fixed = fixed
        if fixed is not None:
            self.matrix += as_matrix(fixed, len(scatter))

    def noise_share(self, regularization: float) -> float:
        """The bulk of S's eigenvalues over their mean, from the inverse's trace, in which sources hardly count."""
        trace = np.trace(self.matrix)
        if self.fixed is not None:
            trace -= np.trace(self.fixed) if self.fixed.ndim else self.fixed * len(self.matrix)
        return regularization * (len(self.matrix) / (self.loading * float(trace)) - 1)

    def follow(self, change: Change, control: Floats | None = None) -> Step | None:
        """Apply a whitened change; `control` is N. None, with nothing changed, if that would lose precision."""
        samples = change.samples / np.sqrt(change.decay)
        filtered = self.matrix @ samples
        if self.fixed is not None:
            filtered -= np.dot(self.fixed, samples)
        pivots, axes = np.linalg.eigh(np.diag(change.signs) + samples.T @ filtered)
        if np.abs(pivots).min(initial=1.0) < _SMALLEST_PIVOT:
            return None
        vectors = filtered @ (axes / np.sqrt(np.abs(pivots)))
        signs = np.sign(pivots)
        partners = vectors[:, :0]
        if control is not None:
            weighted = control @ vectors
            partners = self.matrix @ weighted - 0.5 * (vectors * signs) @ (vectors.T @ weighted)
        self.matrix = Change(vectors / np.sqrt(change.decay), -signs, 1 / change.decay).applied_to(self.matrix)
        self.loading *= change.decay
        if self.fixed is not None and change.decay != 1:
            self.fixed = self.fixed / change.decay
        return Step(vectors, partners, signs, change.decay)


def as_matrix(fixed: Floats, rank: int) -> Floats:
    return fixed if fixed.ndim else fixed * np.eye(rank)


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
