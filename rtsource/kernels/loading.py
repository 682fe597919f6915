"""Diagonal loading."""

import numpy as np

from rtsource.arrays import Floats

BACKGROUND_LOADING = 0.07
"""For the wide-band signal. `benchmarks.defaults` and `benchmarks.people` weigh it."""


def mean_eigenvalue(covariance: Floats) -> float:
    return float(np.trace(covariance)) / len(covariance)


def loaded(covariance: Floats, regularization: float) -> Floats:
    """C + regularization x (C's mean eigenvalue) x I."""
    result = covariance.copy(order="K")
    np.fill_diagonal(result, result.diagonal() + regularization * mean_eigenvalue(covariance))
    return result
