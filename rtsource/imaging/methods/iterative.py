"""Iterative RAP, MAI and MPZ beamformers (Ilmoniemi and Sarvas 2019, sections 6.13 and 6.16).

The noise covariance is the identity here, since `Subspace` has whitened it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.subspace import Subspace, outside_of
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings.stages import ImagingSettings

Kernels = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From C^-1 and the fields found, F and G of the next step's localizer l'Fl / l'Gl."""

_LOADING = 0.003  # Of the largest eigenvalue, so that a source between grid points is not cancelled.


def data_inverse(space: Subspace) -> Floats:
    """C^-1 for the signal subspace over white noise. The window's own noise eigenvalues are mostly chance."""
    floor = 1 + _LOADING * space.variances[0]
    return np.eye(len(space.signal)) - (space.signal * (space.variances / (space.variances + floor))) @ space.signal.T


def rap(inverse: Floats, found: Floats) -> tuple[Floats, Floats]:
    """Equation 6.87. The pseudoinverse of QCQ is the null-constrained inverse (section 6.14)."""
    return outside_of(found), inverse - inverse @ _along(inverse, found) @ inverse


def multi_source(first: Floats, second: Floats, found: Floats) -> tuple[Floats, Floats]:
    """Equations 6.119 and 6.120, for Z1 and Z2."""
    rest = np.eye(len(first)) - first @ _along(first, found)
    return rest @ second @ rest.T, rest @ first


def mai(inverse: Floats, found: Floats) -> tuple[Floats, Floats]:
    return multi_source(inverse, np.eye(len(inverse)), found)


def mpz(inverse: Floats, found: Floats) -> tuple[Floats, Floats]:
    return multi_source(inverse @ inverse, inverse, found)


def _along(metric: Floats, found: Floats) -> Floats:
    """Equation 6.121."""
    return found @ np.linalg.pinv(found.T @ metric @ found) @ found.T


def estimate(kernels: Kernels, snapshot: Snapshot) -> Estimate:
    """Then each source is sought again with all the others out: the first was found under their cancellation."""
    space = Subspace(snapshot)
    inverse = data_inverse(space)
    values, points, found = space.search(lambda found, taken: space.localise(*kernels(inverse, found), taken))
    if len(points) < 2:
        return space.estimate(values, points)
    maps = []
    for index in range(len(points)):
        others, taken = np.delete(found, index, axis=1), points[:index] + points[index + 1 :]
        values, points[index], found[:, index : index + 1] = space.localise(*kernels(inverse, others), taken)
        maps.append(values)
    return space.estimate(np.fmax.reduce(maps), points)


def method(settings: ImagingSettings) -> SlowMethod:
    kernels = {"rap-beamformer": rap, "mai": mai, "mpz": mpz}[settings.method]
    return SlowMethod(partial(estimate, kernels), unit="ratio", most_rate=2)
