"""What MEG sensors measure of sources in free space. All is in the device's frame."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

from rtsource.arrays import Floats, Mask, Mixing
from rtsource.errors import RtsourceError
from rtsource.kernels.magnets import UNKNOWNS, dipole_fields, pole_fields, project_out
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
        self.points = np.vstack(points)
        self._starts = np.cumsum([0, *map(len, points)])
        # The reference sensors follow the channels.
        scales = np.append(self.noise.min() / self.noise, np.ones(len(points) - len(self.rows)))
        weighted = np.vstack(normals) * (np.concatenate(weights) * scales.repeat(np.diff(self._starts)))[:, None]
        self._table = np.hstack([self.points, weighted]).astype(np.float32)
        self._uniform = np.add.reduceat(weighted, self._starts[:-1])
        from_references = (scales[:, None] * _compensation(info))[: len(self.rows), len(self.rows) :]
        self._from_references = from_references.astype(np.float32) if from_references.any() else None

    def view(self, usable: Mask, projected: Floats) -> Mixing:
        """It takes the bad channels, the `projected` fields and the room's uniform ones out of (channels, fields).

        The first two are over all imaged channels, and in their units. The room's gradients must stay: on a round
        helmet they look just like the brain's own fields.
        """
        kept, theirs = usable[self.rows], projected[self.rows] / self.noise[:, None]
        room = self._in_channels(self._uniform)  # For gradiometers alone, that is mere rounding.
        unwanted = np.hstack([room, theirs / np.abs(theirs).max(initial=1e-30)])
        axes, sizes, _ = np.linalg.svd(unwanted * kept[:, None], False)
        basis = _single(axes.T[sizes > 1e-3] * kept)

        def seen(fields: Floats) -> Floats:
            project_out(fields, kept, basis, rest := np.empty(fields.shape, np.float32))
            return rest

        return seen

    def poles(self, places: Floats) -> Floats:
        """(channels, poles): of a magnetic pole at each of the (3, poles) places, times 1e7 and the least noise."""
        fields = np.empty((len(self._uniform), places.shape[1]), np.float32)
        pole_fields(self._table, self._starts, _single(places), fields)
        return self._in_channels(fields)

    def dipoles(self, places: Floats, moments: Floats) -> Floats:
        """(channels, 6 x dipoles): as `dipole_fields` has them, up to the same factor."""
        fields = np.empty((len(self._uniform), UNKNOWNS, places.shape[1]), np.float32)
        dipole_fields(self._table, self._starts, _single(places), _single(moments), fields)
        return self._in_channels(fields.reshape(len(fields), -1))

    def _in_channels(self, fields: Floats) -> Floats:
        own, references = fields[: len(self.rows)], fields[len(self.rows) :]
        return own if self._from_references is None else own + self._from_references @ references


def _single(array: Floats) -> Floats:
    return np.ascontiguousarray(array, np.float32)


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
