"""The fields of magnetic poles and dipoles in MEG sensors, times 1e7, and the fit of dipoles to measured fields.

`points` are the sensors' integration points, as rows of a place and a weighted normal. Each sensor's begin at its entry
in `starts`, which has one more for the end. The sources' `places` and `moments` are (3, sources).
"""

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.kernels.kernel import Kernel

UNKNOWNS = 6  # A dipole's moment and its step.
DAMPING, TINY, BROKEN = 1e-9, 1e-30, 1e9


@Kernel
def pole_fields(points: Floats, starts: Indices, places: Floats, out: Floats) -> None:
    """`out` is (sensors, poles)."""
    offsets = points[:, :3, None] - places
    fields = (offsets * points[:, 3:, None]).sum(axis=1) / (offsets**2).sum(axis=1) ** 1.5
    out[:] = np.add.reduceat(fields, starts[:-1])


@Kernel
def dipole_fields(points: Floats, starts: Indices, places: Floats, moments: Floats, out: Floats) -> None:
    """`out` is (sensors, 6, dipoles): the field of a moment along each axis, and how its own changes with a step so."""
    offsets, normals = points[:, :3, None] - places, points[:, 3:, None]
    squares, heights, along, across = (
        both.sum(axis=1, keepdims=True)
        for both in (offsets**2, offsets * normals, offsets * moments, normals * moments)
    )
    slopes = (5 * along * heights / squares - across) * offsets - heights * moments - along * normals
    fields = np.hstack([3 * heights / squares * offsets - normals, 3 * slopes / squares]) / squares**1.5
    out[:] = np.add.reduceat(fields, starts[:-1])


@Kernel
def step_dipoles(
    model: Floats, fields: Floats, longest: float, places: Floats, moments: Floats, goodness: Floats, room: Floats
) -> float:
    """One Gauss-Newton step toward the measured (sensors, dipoles) `fields`, from `dipole_fields` as the `model`.

    `goodness` is the energy that each dipole explains, and `room` is (6, 7). Returns the length of the longest step
    before it was cut to `longest`, or infinity if a dipole had no moment yet, and so could take none.
    """
    model = model.astype(float)
    gram, matches = np.einsum("sid,sjd->dij", model, model), np.einsum("sid,sd->di", model, fields)
    solution = np.linalg.solve(gram + (DAMPING * gram + TINY) * np.eye(UNKNOWNS), matches[..., None])[..., 0].T
    # A field's sign and size may change, and the slopes are those of the moment as it was.
    growth = (solution[:3] * moments).sum(axis=0)
    steps = solution[3:] * (moments**2).sum(axis=0) / np.where(growth, growth, np.inf)
    lengths = np.linalg.norm(steps, axis=0)
    places += steps * longest / lengths.clip(longest)
    moments[:], goodness[:] = solution[:3], (matches.T * solution).sum(axis=0)
    return float(np.where(growth, lengths, np.inf).max())


@Kernel
def project_out(fields: Floats, kept: Mask, basis: Floats, out: Floats) -> None:
    """The `kept` sensors' (sensors, columns) fields, less their part in the orthonormal rows of `basis`.

    Other sensors count as 0, and so does a broken value.
    """
    own = np.where(kept[:, None] & (np.abs(fields) < BROKEN), fields, 0)
    out[:] = own - basis.T @ (basis @ own)


@Kernel
def at_shared_phase(amplitudes: Floats, coils: Indices, out: Floats) -> None:
    """From (sensors, each coil's cosine and sine) to these coils' fields, of length 1, at their strongest phases."""
    both = amplitudes[:, 2 * coils] + 1j * amplitudes[:, 2 * coils + 1]
    fields = (both * np.exp(-0.5j * np.angle((both * both).sum(axis=0)))).real
    out[:] = fields / (np.linalg.norm(fields, axis=0) + TINY)
