"""Head positions, as 4 x 4 transforms from the device's frame to the head's."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rtsource.arrays import Floats


class Fit(NamedTuple):
    """`goodness` runs from 0 to 1."""

    device_to_head: Floats
    goodness: float


class NoFit(NamedTuple):
    """`reason` is the cause and the remedy, as the end of a sentence."""

    reason: str


def from_maxfilter(numbers: Floats) -> Floats:
    """From its q1 to q6: a unit quaternion's vector, and the shift in metres."""
    pose, vector = np.eye(4), numbers[:3]
    pose[:3, :3] = Rotation.from_quat([*vector, np.sqrt(max(0.0, 1 - float(vector @ vector)))]).as_matrix()
    pose[:3, 3] = numbers[3:6]
    return pose


def between(one: Floats, other: Floats, share: float) -> Floats:
    pose = one + share * (other - one)
    pose[:3, :3] = _nearest_rotation(pose[:3, :3])
    return pose


def laid_on(in_device: Floats, in_head: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The pose that fits (..., points, 3) best, and the distances that remain."""
    shares = (np.ones(in_head.shape[-2]) / in_head.shape[-2] if weights is None else weights / weights.sum())[None]
    ours, theirs = shares @ in_device, shares @ in_head
    turn = _nearest_rotation((in_head - theirs).mT * shares @ (in_device - ours))
    pose = np.zeros((*turn.shape[:-2], 4, 4))
    pose[..., :3, :3], pose[..., :3, 3:], pose[..., 3, 3] = turn, (theirs - ours @ turn.mT).mT, 1
    return pose, np.linalg.norm((in_device - ours) @ turn.mT + theirs - in_head, axis=-1)


def degrees_between(one: Floats, other: Floats) -> Floats:
    cosines = (np.einsum("...ij,...ij->...", one[..., :3, :3], other[..., :3, :3]) - 1) / 2
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def _nearest_rotation(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right
