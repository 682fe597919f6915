"""A region's fields, and the one filter that follows its strongest rhythm."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rtsource.arrays import Floats, Indices
from rtsource.covariance.windows import leading_count
from rtsource.imaging.leadfield import LeadField

_BASIS_ENERGY, _MOST_IN_BASIS = 0.9999, 40
_MOST_POINTS = 200  # Neighbours' filters are nearly the same, so a large region is thinned.
_MAIN_ENERGY, _DIMENSIONS_A_MAIN_FIELD = 0.95, 8
# Whatever of a source lies outside the virtual sensor's fields lets it cancel that source.
_SENSOR_ENERGY, _MOST_FOR_SENSOR = 0.997, 12
_DIMENSIONS_A_FIELD = 16  # With more fields, few channels would let the neighbours in.


class RegionFields:
    """`basis` (rank, K) is orthonormal, strongest first, and `fields` (points, k, K) are those of 1 A m in it."""

    def __init__(self, lead: LeadField, points: Indices) -> None:
        points = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]
        fields = (lead.at(points) * lead.strengths[:, None, points]).transpose(2, 0, 1)
        flat = fields.reshape(-1, lead.n_dims)
        energies, axes = (part[..., ::-1] for part in np.linalg.eigh(flat.T @ flat / len(flat)))
        count = max(lead.k, min(leading_count(energies, _BASIS_ENERGY), _MOST_IN_BASIS))
        self.basis: Floats = np.pad(axes[:, :count], [(0, lead.rank - lead.n_dims), (0, 0)])
        self.fields: Floats = fields @ axes[:, :count]
        self.energies: Floats = energies[:count]
        """Along each basis vector, of 1 A m at a random point and orientation."""
        most = min(_MOST_FOR_SENSOR, max(lead.k, lead.rank // _DIMENSIONS_A_FIELD))
        self.n_for_sensor = min(leading_count(energies, _SENSOR_ENERGY), most, count)
        self._lead = lead

    @cached_property
    def emphasis(self) -> Floats:
        """A square mixture of the few main fields that favours what sets the region apart from the rest of the brain.

        It depends on the head alone.
        """
        lead = self._lead
        count = max(lead.k, min(leading_count(self.energies, _MAIN_ENERGY), lead.rank // _DIMENSIONS_A_MAIN_FIELD))
        main = self.basis[: lead.n_dims, :count]
        return np.sqrt(self.energies[:count, None]) * main.T @ lead.against_any_source @ main


def strongest_filter(region: RegionFields, passed: Floats, in_band: Floats) -> tuple[Floats, Floats]:
    """The unit-gain filter, and its field of 1 A m, with the most output in the band over that on white noise.

    `passed` is P times the basis, and `in_band` the covariance of those filters' outputs. Choosing among the region's
    fields, not its points, finds a source between them.
    """
    count = region.n_for_sensor
    fields, passed = region.basis[:, :count], passed[:, :count]
    direction = lapack.dsygv(in_band[:count, :count], passed.T @ passed)[1][:, -1]
    field = np.sqrt(region.energies.sum()) * fields @ direction / np.linalg.norm(direction)
    weights = passed @ direction
    return weights / (weights @ field), field
