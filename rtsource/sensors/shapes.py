"""Fits to a cloud of points: its sphere, its unit, and its likeness to another."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from rtsource.arrays import Floats, Mask
from rtsource.errors import RtsourceError, some
from rtsource.sensors.layout import Layout

_TYPICAL_RADIUS = 0.095
# Metres a unit, and the radii in that unit that a head or a helmet can have. Polhemus digitisers start in inches.
_UNITS = ((1.0, 0.04, 0.2), (0.1, 0.5, 1.5), (0.0254, 3.0, 4.4), (0.01, 4.4, 20.0), (0.001, 40.0, 200.0))
_FURTHEST = 0.3
_ROUND = 0.01  # Of the radius. Real heads depart from a sphere by 5% and more.
FAR_FROM_ITS_NAME = 0.045  # Real caps and ideal spheres stay within 31 mm of the template.


def cap_directions(count: int, lowest: float = -1.0) -> Floats:
    """Evenly spread unit vectors with z above `lowest`, on a Fibonacci spiral."""
    height = 1 - (1 - lowest) * (np.arange(count) + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def sphere_through(points: Floats) -> tuple[Floats, float]:
    """Centre and radius, by least squares on |p|^2 = 2 p.c + (r^2 - |c|^2)."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution = np.linalg.lstsq(design, (points**2).sum(axis=1))[0]
    return solution[:3], float(np.sqrt(max(0.0, solution[3] + solution[:3] @ solution[:3])))


def is_ideal(points: Floats) -> bool:
    """Whether they were computed on a sphere, and not measured on a head."""
    centre, radius = sphere_through(points)
    return bool(np.abs(np.linalg.norm(points - centre, axis=1) - radius).max() < _ROUND * radius)


def metres_per_unit(layout: Layout) -> float:
    """A head's size tells the unit, whatever a header says."""
    offsets = layout.positions - np.median(layout.positions, axis=0)
    distances = np.linalg.norm(offsets, axis=1)
    spread = float(np.median(distances))
    together = offsets[distances <= 4 * spread]
    radius = sphere_through(together)[1]
    if abs(radius - 1) < _ROUND and is_ideal(together):
        return _TYPICAL_RADIUS
    size = radius if 0.7 * spread < radius < 4 * spread else spread  # A flat patch has no radius to speak of.
    if (scale := next((metres for metres, least, most in _UNITS if least < size < most), None)) is None:
        raise RtsourceError(
            f"The positions in {layout.origin} lie about {size:.3g} from their middle; give them in m, cm or mm."
        )
    if strays := [name for name, distance in zip(layout.names, distances, strict=True) if scale * distance > _FURTHEST]:
        raise RtsourceError(f"In {layout.origin}, {some(strays)} lie far from the other sensors; correct those rows.")
    return scale


@dataclass(frozen=True)
class Likeness:
    """The `turn` and then the `shift` that lay points on a reference of their own size.

    `misfits` are the distances that remain, at the reference's size.
    """

    turn: Rotation
    shift: Floats
    misfits: Floats

    @classmethod
    def of(cls, points: Floats, reference: Floats) -> Self:
        """A few points that are far off do not bend it."""
        fit = cls._through(points, reference, np.ones(len(points), dtype=bool))
        near = fit.misfits < max(FAR_FROM_ITS_NAME, float(np.quantile(fit.misfits, 0.8)))
        return fit if near.all() or near.sum() < 4 else cls._through(points, reference, near)

    @classmethod
    def _through(cls, points: Floats, reference: Floats, used: Mask) -> Self:
        ours, theirs = (cloud[used] - cloud[used].mean(axis=0) for cloud in (points, reference))
        size = np.linalg.norm(ours) / np.linalg.norm(theirs)
        left, _, right = np.linalg.svd(theirs.T @ ours)
        left[:, 2] *= np.linalg.det(left @ right)  # A turn, and never a reflection.
        turn = Rotation.from_matrix(left @ right)
        shift = size * reference[used].mean(axis=0) - turn.apply(points[used].mean(axis=0))
        return cls(turn, shift, np.linalg.norm((turn.apply(points) + shift) / size - reference, axis=1))

    @property
    def misfit(self) -> float:
        return float(np.median(self.misfits))

    @property
    def degrees(self) -> float:
        return float(np.degrees(self.turn.magnitude()))

    def moved(self, points: Floats) -> Floats:
        return self.turn.apply(points) + self.shift
