"""What MEG sensors measure of sources in free space. All is in the device's frame."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy import sparse

from rtsource.arrays import Floats, Mask, Mixing
from rtsource.errors import RtsourceError
from rtsource.sensors.selection import MEG_TYPES, Sensors
from rtsource.sensors.whitening import NOMINAL_NOISE

_ROUGH, _NORMAL = 0, 1  # MNE's numbers for a coil's accuracy.


class Helmet:
    """Its channels are the MEG `rows` among the imaged ones. Their fields are in units of the nominal `noise`."""

    def __init__(self, sensors: Sensors, is_rough: bool = False) -> None:
        """A rough one takes each of a sensor's loops for a point."""
        is_meg = np.isin(sensors.types, MEG_TYPES)
        self.rows = np.flatnonzero(is_meg)
        self.noise = np.array([NOMINAL_NOISE[sensors.types[row]] for row in self.rows])
        info = sensors.only(is_meg).info
        weights, points, normals = zip(*(_integration_points(own, is_rough) for own in info["chs"]), strict=True)
        self.points, self._normals = (np.ascontiguousarray(np.vstack(own).T) for own in (points, normals))
        """(3, integration points)."""
        squares, heights = (self.points**2).sum(axis=0), (self.points * self._normals).sum(axis=0)
        self._for_squares = np.vstack([-2 * self.points, squares, np.ones(len(squares))]).T.astype(np.float32)
        self._for_heights = np.vstack([-self._normals, heights]).T.astype(np.float32)
        to_channels = _compensation(info)[: len(self.rows)] / self.noise[:, None]
        self._sums = sparse.csr_array(to_channels) @ sparse.block_diag([own[None] for own in weights], "csr")
        self._single = np.array([self.points, self._normals], np.float32)
        self._single_sums = (self._sums * self.noise.min()).astype(np.float32)

    def view(self, usable: Mask, projected: Floats) -> Mixing:
        """It takes the bad channels, the `projected` fields and the room's uniform ones out of (channels, fields).

        The first two are over all imaged channels, and in their units. The room's gradients must stay: on a round
        helmet they look just like the brain's own fields.
        """
        kept, theirs = usable[self.rows, None], projected[self.rows] / self.noise[:, None]
        room = self._sums @ self._normals.T * self.noise.min()  # For gradiometers alone, that is mere rounding.
        axes, sizes, _ = np.linalg.svd(np.hstack([room, theirs / np.abs(theirs).max(initial=1e-30)]) * kept, False)
        basis = (axes[:, sizes > 1e-3] * kept).astype(np.float32)
        return lambda fields: fields * kept - basis @ (basis.T @ fields)

    def poles(self, places: Floats) -> Floats:
        """(channels, places): of a magnetic pole at each, times 1e7 and the least noise."""
        theirs = np.column_stack([places, np.ones(len(places)), (places**2).sum(axis=1)]).astype(np.float32)
        squares = self._for_squares @ theirs.T
        fields = self._for_heights @ theirs[:, :4].T
        fields /= squares
        fields /= np.sqrt(squares, out=squares)
        return self._single_sums @ fields

    def dipoles(self, places: Floats, moments: Floats | None = None) -> Floats:
        """(channels, places, 3): of a magnetic dipole along each axis, up to the same factor.

        With `moments`, three more columns say how that dipole's field changes as it moves along each axis.
        """
        offsets, normals = self._single[0] - places[:, :, None].astype(np.float32), self._single[1]
        inverse = 1 / np.einsum("dxp,dxp->dp", offsets, offsets)[:, None]
        cubes, heights = inverse * np.sqrt(inverse), np.einsum("dxp,xp->dp", offsets, normals)[:, None]
        fields = [(3 * heights * inverse * offsets - normals) * cubes]
        if moments is not None:
            moments = moments.astype(np.float32)
            along, across = moments[:, None] @ offsets, (moments @ normals)[:, None]
            slopes = (5 * along * heights * inverse - across) * offsets - heights * moments[..., None] - along * normals
            fields.append(3 * inverse * cubes * slopes)
        stacked = np.concatenate(fields, axis=1)
        return (self._single_sums @ stacked.reshape(-1, stacked.shape[2]).T).reshape(-1, *stacked.shape[:2])


def _integration_points(channel: dict[str, Floats], is_rough: bool) -> tuple[Floats, Floats, Floats]:
    """Their weights, places and normals."""
    known, kind = _coil_definitions(), int(channel["coil_type"]) & 0xFFFF
    if (table := known.get((kind, _ROUGH if is_rough else _NORMAL), known.get((kind, _NORMAL)))) is None:
        raise RtsourceError(f"MNE does not know the sensor {channel['ch_name']!r}; list it in bad_channels.")
    origin, axes = channel["loc"][:3], channel["loc"][3:].reshape(3, 3)
    return table[:, 0], origin + table[:, 1:4] @ axes, table[:, 4:] @ axes


@cache
def _coil_definitions() -> dict[tuple[int, int], Floats]:
    """MNE's table, which it reads only in private functions."""
    text = (Path(mne.__file__).parent / "data" / "coil_def.dat").read_text(encoding="utf-8")
    lines, definitions = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#"), {}
    for _, kind, accuracy, count, *_ in lines:
        definitions[int(kind), int(accuracy)] = np.array([next(lines) for _ in range(int(count))], dtype=float)
    return definitions


def _compensation(info: mne.Info) -> Floats:
    """The matrix that takes the reference sensors' part out of CTF's channels."""
    identity = np.eye(len(info.ch_names))
    if not info.compensation_grade:
        return identity
    undone = mne.io.RawArray(identity, info, verbose="error").apply_gradient_compensation(0, verbose="error")
    return np.linalg.inv(undone.get_data()).round(12)
