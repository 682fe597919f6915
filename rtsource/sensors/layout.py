"""Named positions as they came, before their unit and frame are settled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats

X_TO_THE_NOSE = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
"""Turns CTF's and EEGLAB's axes into the head frame's."""

_LANDMARKS = {
    **dict.fromkeys(("nas", "nasion", "na", "nz", "fidnz"), "nasion"),
    **dict.fromkeys(("lpa", "fidt9", "left", "leftear", "lhj"), "lpa"),
    **dict.fromkeys(("rpa", "fidt10", "right", "rightear", "rhj"), "rpa"),
}
_IDENTS = {FIFF.FIFFV_POINT_NASION: "nasion", FIFF.FIFFV_POINT_LPA: "lpa", FIFF.FIFFV_POINT_RPA: "rpa"}


def landmark_named(name: str) -> str | None:
    """`nasion`, `lpa` or `rpa`, however a digitiser spells it."""
    return _LANDMARKS.get("".join(filter(str.isalnum, name.casefold())))


@dataclass(frozen=True)
class Layout:
    """`positions` are (sensors, 3), in any unit and frame, and `landmarks` are all three or None, in the same.

    `origin` is where they came from, for messages. `has_head_axes` if that says that x is right, y front and z up.
    Only MEG has `normals`.
    """

    origin: str
    names: list[str]
    positions: Floats
    landmarks: dict[str, Floats] | None = None
    has_head_axes: bool = False
    normals: Floats | None = None

    @classmethod
    def of(cls, origin: str, points: Mapping[str, Floats], has_head_axes: bool = False) -> Self:
        """Landmarks are told by their names. Readers write zeros or NaN for a sensor that has no position."""
        finite = {name: np.asarray(at, float) for name, at in points.items() if np.isfinite(at).all()}
        landmarks = {kind: at for name, at in finite.items() if (kind := landmark_named(name))}
        names = [name for name, at in finite.items() if at.any() and not landmark_named(name)]
        positions = np.reshape([finite[name] for name in names], (-1, 3))
        return cls(origin, names, positions, landmarks if len(landmarks) == 3 else None, has_head_axes)

    @classmethod
    def of_montage(cls, origin: str, montage: mne.channels.DigMontage) -> Self:
        found = montage.get_positions()
        landmarks = {name: found[name] for name in _IDENTS.values() if found[name] is not None}
        return cls.of(origin, {**found["ch_pos"], **landmarks}, has_head_axes=found["coord_frame"] == "head")

    @classmethod
    def of_info(cls, origin: str, info: mne.Info, channels: list[int]) -> Self:
        points = {info.ch_names[index]: info["chs"][index]["loc"][:3] for index in channels}
        return cls.of(origin, points | _measured_landmarks(info), has_head_axes=bool(info["dig"]))


def _measured_landmarks(info: mne.Info) -> dict[str, Floats]:
    """MNE makes up three at one distance where a file has none, and leaves EEGLAB's in EEGLAB's axes."""
    cardinal = (point for point in info["dig"] or () if point["kind"] == FIFF.FIFFV_POINT_CARDINAL)
    found = {_IDENTS[point["ident"]]: np.array(point["r"], float) for point in cardinal if point["ident"] in _IDENTS}
    if len(found) < 3:
        return {}
    on_axes = np.array([found["nasion"][1], -found["lpa"][0], found["rpa"][0]])
    lengths = np.linalg.norm([found[name] for name in ("nasion", "lpa", "rpa")], axis=1)
    return found if np.allclose(on_axes, lengths, rtol=1e-3) and not np.allclose(lengths, lengths[0]) else {}
