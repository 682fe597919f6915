"""Closed forms for many small symmetric matrices at once.

A *form* is a (k, k, points) array: one k x k matrix a point, for k of 1, 2 or 3 orientations.
"""

import numpy as np

from rtsource.arrays import Floats

_TINY = 1e-300


def gram(left: Floats, right: Floats) -> Floats:
    """The form of inner products of two (k, columns, points) arrays."""
    return np.einsum("icp,jcp->ijp", left, right)


def product(left: Floats, right: Floats) -> Floats:
    return np.einsum("icp,cjp->ijp", left, right)


def sandwich(outer: Floats, inner: Floats) -> Floats:
    """outer inner outer'."""
    return gram(product(outer, inner), outer)


def along(form: Floats, direction: Floats) -> Floats:
    """q' M q for a (k, points) direction."""
    return np.einsum("ip,ijp,jp->p", direction, form, direction)


def identity(k: int, n_points: int) -> Floats:
    return np.broadcast_to(np.eye(k)[:, :, None], (k, k, n_points))


def inverse_root(form: Floats) -> Floats:
    """The inverse T of the lower Cholesky factor, so that T M T' = I."""
    k = len(form)
    root = np.zeros(form.shape)
    for row in range(k):
        lower = np.einsum("ijp,jp->ip", root[:row, :row], form[:row, row])
        scale = 1 / np.sqrt(form[row, row] - np.einsum("ip,ip->p", lower, lower))
        root[row, :row] = -scale * np.einsum("ip,ijp->jp", lower, root[:row, :row])
        root[row, row] = scale
    return root


def inverse(form: Floats) -> Floats:
    root = inverse_root(form)
    return np.einsum("cip,cjp->ijp", root, root)


def extreme_ratios(numerator: Floats, denominator: Floats) -> tuple[Floats, Floats]:
    """The minimum and the maximum over q of q' N q / q' D q: eigenvalues of D^-1 N (Cheng 2005, section 3.2.4)."""
    whitened = sandwich(inverse_root(denominator), numerator)
    return -top_eigenvalue(-whitened), top_eigenvalue(whitened)


def best_direction(numerator: Floats, denominator: Floats) -> Floats:
    """The (k, points) direction q that gives that maximum, of arbitrary length and sign."""
    root = inverse_root(denominator)
    return np.einsum("ijp,ip->jp", root, _top_eigenvector(sandwich(root, numerator)))


def top_eigenvalue(form: Floats) -> Floats:
    k = len(form)
    mean = np.trace(form) / k
    if k == 1:
        return mean
    if k == 2:
        return mean + np.sqrt((form[0, 0] - mean) ** 2 + form[0, 1] ** 2)
    # The trigonometric solution of the characteristic cubic.
    centred = form - mean * identity(3, len(mean))
    spread = np.sqrt(np.einsum("ijp,ijp->p", centred, centred) / 6) + _TINY
    scaled = centred / spread
    determinant = np.einsum("ip,ip->p", scaled[0], np.cross(scaled[1], scaled[2], axis=0))
    return mean + 2 * spread * np.cos(np.arccos(np.clip(determinant / 2, -1, 1)) / 3)


def _top_eigenvector(form: Floats) -> Floats:
    k, _, n_points = form.shape
    if k == 1:
        return np.ones((1, n_points))
    # Every column of the adjugate of (M - top I) is the eigenvector; the longest is the most exact.
    shifted = form / np.trace(form)
    shifted -= (top_eigenvalue(shifted) + 1e-12) * identity(k, n_points)
    if k == 2:
        columns = np.array([[shifted[1, 1], -shifted[0, 1]], [-shifted[0, 1], shifted[0, 0]]])
    else:
        columns = np.array([np.cross(shifted[i - 2], shifted[i - 1], axis=0) for i in range(3)])
    lengths = np.sqrt(np.einsum("cip,cip->cp", columns, columns))
    longest, points = lengths.argmax(axis=0), np.arange(n_points)
    return columns[longest, :, points].T / (lengths[longest, points] + _TINY)
