"""Products of a large matrix with a few columns. BLAS would spend half of their time on repacking the matrix.

Blocks of samples are (channels, samples) in Fortran order throughout, so that the loops run along the channels.
"""

import numpy as np

from rtsource.arrays import Floats
from rtsource.kernels.kernel import Kernel

TINY = 1e-300
THIN = 64  # Columns up to which the loop is the faster.


@Kernel
def multiply(left: Floats, right: Floats, out: Floats, keep: float, lower: bool) -> None:
    """out = keep out + left right, from as many of `right`'s first columns as `out` has.

    With `keep` 0, `out` may hold anything. If `lower`, only its lower triangle counts afterwards.
    """
    out[:] = (keep * out if keep else 0) + left @ right[:, : out.shape[1]]


@Kernel
def mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper."""
    matrix[:] = np.tril(matrix) + np.tril(matrix, -1).T


@Kernel
def blend(one: Floats, share: float, other: Floats, other_share: float, diagonal: float, out: Floats) -> None:
    """Their weighted sum, with `diagonal` added."""
    out[:] = share * one + other_share * other + diagonal * np.eye(len(out))


@Kernel
def add_squares(rows: Floats, signs: Floats, keep: float, diagonal: Floats, highest: Floats) -> float:
    """The diagonal of `add_outer_products`, and the `highest` that it has been. Returns the largest factor between."""
    diagonal[:] = keep * diagonal + signs @ rows**2
    np.maximum(highest, diagonal, out=highest)
    return float((highest / np.maximum(diagonal, TINY)).max()) if diagonal.size else 0.0


@Kernel
def eliminate(samples: Floats, filtered: Floats, signs: Floats) -> float:
    """The Sherman-Morrison formula, for one of the (count, rank) `samples` x after another.

    `filtered` goes from the rows P x to the rows of V, and `signs` to those J, with which P becomes P - V'JV.
    Returns the smallest size of a pivot.
    """
    smallest = np.inf
    for index, sample in enumerate(samples):
        pivot = signs[index] + sample @ filtered[index]
        if not (smallest := min(abs(pivot), smallest)) > 0:
            return 0.0
        filtered[index] /= np.sqrt(abs(pivot))
        signs[index] = np.sign(pivot)
        filtered[index + 1 :] -= np.outer(signs[index] * samples[index + 1 :] @ filtered[index], filtered[index])
    return float(smallest)


@Kernel
def has_energy_over(rows: Floats, bound: float, room: Floats) -> bool:
    """Whether their Gram matrix, for which there is `room`, has such an eigenvalue. The loop uses Cholesky's test."""
    return bool(np.linalg.eigvalsh(rows @ rows.T)[-1] >= bound)


def product(matrix: Floats, block: Floats, n_rows: int | None = None) -> Floats:
    """matrix[:n_rows] @ block, in Fortran order and the matrix's precision. The matrix should be in that order too."""
    rows, dtype = block.T, matrix.dtype
    if rows.dtype != dtype:
        rows = rows.astype(dtype)
    if len(rows) > THIN or not matrix.flags.f_contiguous:
        return (rows @ matrix[:n_rows].T).T
    multiply(rows, matrix.T, out := np.empty((len(rows), n_rows or len(matrix)), dtype), 0.0, False)
    return out.T


def add_outer_products(matrix: Floats, block: Floats, signs: Floats, keep: float, lower: bool = False) -> None:
    """matrix = keep matrix + block diag(signs) block', for a symmetric matrix in C order."""
    if block.shape[1] <= THIN:
        return multiply(block * signs, np.ascontiguousarray(block.T), matrix, keep, lower)
    matrix *= keep
    matrix += block @ block.T if (signs == 1).all() else (block * signs) @ block.T
