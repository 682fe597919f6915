"""The fixed space in which a decoder keeps its trials, whichever channels come and go."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Mask
from rtsource.imaging.leadfield import LeadField
from rtsource.sensors.array import SensorArray
from rtsource.settings import Region

_MOST_MODES, _MOST_POINTS = 64, 700
_HAND_REACH = 0.012  # m
_LEAST_SPREAD = 1e-3  # Of the strongest mode's.


@dataclass(frozen=True, eq=False)
class Modes:
    """A *mode* is a principal axis of the whitened lead field. The first few hold nearly all that a brain can make.

    `whitener` (rank, channels) gives them all, and `spread` is the variance that sources all over the brain put in
    each. `fields` (points, k, modes) are those of a coarse grid at `positions`, and `hands` (2, points) averages each
    hand area's points; it is empty if the head has no MNI frame.
    """

    array: SensorArray
    whitener: Floats
    spread: Floats
    fields: Floats
    positions: Floats
    hands: Floats

    @classmethod
    def of(cls, lead: LeadField, array: SensorArray) -> Self:
        lead, geometry = lead.whole, lead.geometry
        points = geometry.centres if len(geometry.positions) > _MOST_POINTS else np.arange(len(geometry.positions))
        points = np.setdiff1d(points, lead.silent)
        points = np.sort(np.random.default_rng(0).permutation(points)[:_MOST_POINTS])
        fields = np.ascontiguousarray(lead.at(points)[:, :_MOST_MODES].transpose(2, 0, 1), np.float32)
        spread, positions = lead.any_source.diagonal(), geometry.positions[points]
        hands = _hand_areas(positions, geometry.space.to_mni)
        return cls(array, np.array(lead.whitener), spread / spread.max() + _LEAST_SPREAD, fields, positions, hands)

    @property
    def count(self) -> int:
        return self.fields.shape[2]

    def projection(self, array: SensorArray, usable: Mask) -> Floats:
        """(modes, that array's channels). A channel that is out counts as what the others make most likely."""
        ours, theirs = np.array(
            [pair for pair in zip(*self.array.shared_with(array), strict=True) if usable[pair[1]]]
        ).T
        scales = np.sqrt(self.spread)[:, None]
        missing, present = np.delete(self.whitener, ours, axis=1) / scales, self.whitener[:, ours] / scales
        if missing.size:
            missing /= np.linalg.norm(missing, axis=0).clip(np.finfo(float).tiny)
            present -= missing @ np.linalg.lstsq(missing, present, rcond=1e-6)[0]
        projection = np.zeros((self.count, len(array.names)))
        projection[:, theirs] = (scales * present)[: self.count]
        return projection

    def interpolated(self, values: Floats, positions: Floats) -> Floats:
        """The coarse points' values at other positions, by inverse distance."""

        distances, nearest = KDTree(self.positions).query(positions, range(1, 1 + min(4, len(values))))
        weights = 1 / (distances + 0.002) ** 2
        return (weights * values[nearest]).sum(axis=1) / weights.sum(axis=1)


def _hand_areas(positions: Floats, to_mni: Floats | None) -> Floats:
    if to_mni is None:
        return np.empty((0, len(positions)))
    centres = np.array([Region(preset=f"{side}-hand-motor").center for side in ("left", "right")])
    distances = np.linalg.norm(positions @ to_mni[:3, :3].T + to_mni[:3, 3] - centres[:, None], axis=2)
    weights = np.exp(-0.5 * (distances**2 - distances.min(axis=1, keepdims=True) ** 2) / _HAND_REACH**2)
    return weights / weights.sum(axis=1, keepdims=True)
