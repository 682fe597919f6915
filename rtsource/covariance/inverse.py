"""The inverse of the loaded long-window scatter, kept current by the Woodbury identity."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.scatter import Change
from rtsource.kernels.dense import SINGLE_CONDITION, inverse_from_root, inverse_root
from rtsource.kernels.products import add_outer_products, eliminate, product

# A step that removes nearly all of some direction's energy divides by almost nothing.
_SMALLEST_PIVOT = 1e-3


class Step(NamedTuple):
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
        single = not followed and np.trace(scatter) < SINGLE_CONDITION * loading
        loaded: Floats = np.array(scatter, np.float32 if single else np.float64, order="F")
        np.fill_diagonal(loaded, scatter.diagonal() + loading)
        self.matrix = inverse_from_root(inverse_root(loaded))
        """In Fortran order."""
        self.loading = loading
        self.fixed = fixed
        if fixed is not None:
            self.matrix += as_matrix(fixed, len(scatter)).T

    def noise_share(self, regularization: float) -> float:
        """The bulk of S's eigenvalues over their mean, from the inverse's trace, in which sources hardly count."""
        trace = self.matrix.trace()
        if self.fixed is not None:
            trace -= self.fixed.trace() if self.fixed.ndim else float(self.fixed) * len(self.matrix)
        return regularization * (len(self.matrix) / (self.loading * float(trace)) - 1)

    def follow(self, change: Change, control: Floats | None = None, n_rows: int | None = None) -> Step | None:
        """Apply a whitened change; `control` is N. None, with nothing changed, if that would lose precision.

        The step has only the first `n_rows` of its vectors.
        """
        samples = change.samples if change.decay == 1 else change.samples / np.sqrt(change.decay)
        filtered = product(self.matrix, samples)
        if self.fixed is not None:
            filtered -= times(self.fixed, samples)
        vectors, signs = np.asfortranarray(filtered), change.signs.copy()
        if eliminate(np.ascontiguousarray(samples.T), vectors.T, signs) < _SMALLEST_PIVOT:
            return None
        leading = vectors[:n_rows]
        partners = leading[:, :0]
        if control is not None:
            weighted = times(control, vectors)
            partners = product(self.matrix, weighted, n_rows) - 0.5 * (leading * signs) @ (vectors.T @ weighted)
        add_outer_products(self.matrix.T, vectors, signs / -change.decay, 1 / change.decay)
        self.loading *= change.decay
        if self.fixed is not None and change.decay != 1:
            self.fixed = self.fixed / change.decay
        return Step(leading, partners, signs, change.decay)


def times(symmetric: Floats, block: Floats) -> Floats:
    """A 0-d one multiplies the identity."""
    if not symmetric.ndim:
        return symmetric * block
    return product(symmetric.T if symmetric.flags.c_contiguous else symmetric, block)


def as_matrix(fixed: Floats, rank: int) -> Floats:
    return fixed if fixed.ndim else fixed * np.eye(rank)
