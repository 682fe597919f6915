"""A head that moves in the helmet, with coils on it. MNE computes every field anew for each position."""

from itertools import pairwise

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.tracking.given import GivenPositions
from rtsource.head.tracking.poses import between
from rtsource.limits import require_within
from rtsource.sensors.array import cortex_movement
from simulators.scenario import Head
from simulators.systems import HEAD_CENTER, HEAD_RADIUS, dipole_fields

_OUTWARD = np.array([[-0.45, 0.85, 0.1], [0.5, 0.8, 0.15], [-0.85, -0.3, -0.3], [0.9, -0.25, -0.35], [0, 0.7, 0.7]])
_OUTWARD /= np.linalg.norm(_OUTWARD, axis=1, keepdims=True)
_COIL_MOMENT, _LOOP = 1e-8, 0.001  # A m^2, as MEGIN's; and half the side of the square that stands for a coil, in m.
_STEP, _MOST_STEPS = 0.003, 400  # Between positions this many metres apart, the fields are interpolated.


def with_coils(info: mne.Info, head: Head) -> mne.Info:
    if not {"mag", "grad"} & set(info.get_channel_types()):
        raise RtsourceError(
            "Electrodes move with the head; choose an MEG as --system, or remove the scenario's [head]."
        )
    if any(tone >= info["sfreq"] / 2 for tone in head.coils):
        raise RtsourceError(f"Data at {info['sfreq']:g} Hz cannot hold the coils' tones; give lower ones.")
    coils = [{"number": number, "coil_freq": tone} for number, tone in enumerate(head.coils, start=1)]
    # As in a lab, they are not digitised in the order of their frequencies.
    points = [
        {"kind": FIFF.FIFFV_POINT_HPI, "ident": number, "r": place, "coord_frame": FIFF.FIFFV_COORD_HEAD}
        for number, place in enumerate(HEAD_CENTER + HEAD_RADIUS * _OUTWARD[: len(coils)][::-1], start=1)
    ]
    others = [point for point in info["dig"] or () if point["kind"] != FIFF.FIFFV_POINT_HPI]
    return mne.Info({**info, "dig": [*others, *points], "hpi_meas": [{"hpi_coils": coils}]}) if coils else info


class MovingHead:
    """For the dipoles at these `positions` in it."""

    def __init__(self, info: mne.Info, head: Head, positions: Floats, orientations: Floats) -> None:
        self._tones = np.array(head.coils)[:, None]
        self._times, self._poses = _in_steps(_way(head, info["dev_head_t"]["trans"]))
        sides, along = _loops(len(head.coils))
        moved, fields = info.copy(), []
        for pose in self._poses:
            moved["dev_head_t"] = mne.Transform("meg", "head", pose)
            both = dipole_fields(moved, np.vstack([positions, sides]), np.vstack([orientations, along]))
            coils = both[:, len(positions) :].reshape(len(both), -1, 4).sum(axis=2) * _COIL_MOMENT / (2 * _LOOP)
            fields.append(np.hstack([both[:, : len(positions)], coils]).astype(np.float32))
        self._changes = np.array(fields)
        self._changes[:, :, : len(positions)] -= fields[0][:, : len(positions)]

    def pose(self, time: float) -> Floats:
        step, share = divmod(float(self._steps(np.array(time))), 1)
        return between(self._poses[int(step)], self._poses[min(int(step) + 1, len(self._poses) - 1)], share)

    def added(self, moments: Floats, times: Floats) -> Floats:
        """What the movement changes in the fields of these (dipoles, samples), and the coils' tones."""
        courses, steps = np.vstack([moments, np.sin(2 * np.pi * self._tones * times)]), self._steps(times)
        near = np.arange(int(steps.min()), int(np.ceil(steps.max())) + 1)
        shares = (1 - np.abs(steps - near[:, None])).clip(0)
        return np.einsum("kcs,ks->cs", self._changes[near[0] : near[-1] + 1] @ courses.astype(np.float32), shares)

    def _steps(self, times: Floats) -> Floats:
        """There and back again."""
        end = self._times[-1] or 1.0
        return np.interp(end - np.abs(times % (2 * end) - end), self._times, np.arange(len(self._times)))


def _way(head: Head, start: Floats) -> list[tuple[float, Floats]]:
    if head.positions:
        (first_time, first), *_ = timed = GivenPositions.read(head.positions).timed
        return [
            (time - first_time, fit.device_to_head @ np.linalg.solve(first.device_to_head, start))
            for time, fit in timed
        ]
    way = [(0.0, start)]
    for move in head.moves:
        change = np.eye(4)
        change[:3, :3] = Rotation.from_euler("xyz", move.turn_degrees, degrees=True).as_matrix()
        change[:3, 3] = np.divide(move.shift_mm, 1000)
        way.append((move.time, np.linalg.solve(change, start)))
    return way


def _in_steps(way: list[tuple[float, Floats]]) -> tuple[Floats, list[Floats]]:
    steps = way[:1]
    for (start, one), (stop, other) in pairwise(way):
        shares = np.linspace(0, 1, 2 + int(cortex_movement(one, other) / _STEP))[1:]
        steps += [(start + share * (stop - start), between(one, other, share)) for share in shares]
    require_within(len(steps), _MOST_STEPS, "head positions", "give the head a shorter way")
    return np.array([time for time, _ in steps]), [pose for _, pose in steps]


def _loops(count: int) -> tuple[Floats, Floats]:
    """Four current dipoles around each coil. A closed loop drives no current through the head."""
    outward = _OUTWARD[:count, None]
    across = np.cross(outward, [0.0, 0.0, 1.0])
    across /= np.linalg.norm(across, axis=2, keepdims=True)
    offsets = np.hstack([across, np.cross(outward, across), -across, -np.cross(outward, across)])
    places = HEAD_CENTER + HEAD_RADIUS * outward + _LOOP * offsets
    return places.reshape(-1, 3), np.cross(outward, offsets).reshape(-1, 3)
