"""LAPACK, called directly: on matrices this small, the usual wrappers' checks and copies take as long as it does."""

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack

from rtsource.arrays import Floats
from rtsource.kernels.products import mirror

SINGLE_CONDITION = 1e4  # Up to which float32 inverts as exactly as the scan multiplies.
_LAPACK_BLOCK = 80


def small_eigh(symmetric: Floats) -> tuple[Floats, Floats]:
    """Ascending eigenvalues, and their vectors as columns."""
    values, vectors, failed = lapack.dsyevd(symmetric)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors


def cholesky(symmetric: Floats) -> Floats:
    """The lower factor, from the lower triangle. A matrix in Fortran order is overwritten."""
    factor, failed = get_lapack_funcs("potrf", (symmetric,))(symmetric, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the loaded covariance is not positive definite")
    return factor


def solved(symmetric: Floats, columns: Floats) -> Floats:
    """Its inverse times the columns, in float64. It is overwritten likewise."""
    solve = get_lapack_funcs("potrs", (symmetric,))
    return solve(cholesky(symmetric), columns, lower=True)[0].astype(float, copy=False)


def inverse_root(symmetric: Floats) -> Floats:
    """The inverse T of that factor, so that T M T' = I."""
    _invert_lower(factor := cholesky(symmetric))
    return factor


def inverse_from_root(root: Floats) -> Floats:
    """T'T, in float64 and Fortran order. It overwrites T."""
    lower = get_lapack_funcs("lauum", (root,))(root, lower=True, overwrite_c=True)[0]
    mirror(inverse := np.ascontiguousarray(lower, float))
    return inverse.T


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
