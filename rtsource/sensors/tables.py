"""Sensor positions from a table: BIDS electrodes, OPM positions, or any CSV or TSV like them."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading, some
from rtsource.settings.tables import read_table
from rtsource.settings.textfiles import read_text

SUFFIXES = (".csv", ".tsv")
_HEADLESS = {4: ("name", "x", "y", "z"), 7: ("name", "x", "y", "z", "ox", "oy", "oz")}
_LANDMARKS = {
    **dict.fromkeys(("nas", "nasion", "nz", "fidnz"), "nasion"),
    **dict.fromkeys(("lpa", "fidt9"), "lpa"),
    **dict.fromkeys(("rpa", "fidt10"), "rpa"),
}
_HEAD_RADIUS = 0.095


@dataclass(frozen=True)
class Layout:
    """Positions in metres, in the file's own frame. `normals` only for MEG; `landmarks` if the file has all three."""

    names: list[str]
    positions: Floats
    normals: Floats | None = None
    landmarks: dict[str, Floats] | None = None


def read_sensor_table(path: Path) -> Layout:
    positions, normals = {}, {}
    for row in read_table(path, "sensor table", _HEADLESS):
        if row.name in positions:
            raise RtsourceError(f"{row.where} repeats {row.name!r}; keep one row for each sensor.")
        positions[row.name] = np.array([row.number(axis, f"p{axis}") for axis in "xyz"])
        normals[row.name] = np.array([row.number(f"o{axis}", f"n{axis}") for axis in "xyz"])
    landmarks = _sidecar_landmarks(path)
    landmarks |= {_LANDMARKS[name.casefold()]: at for name, at in positions.items() if name.casefold() in _LANDMARKS}
    names = [name for name, at in positions.items() if np.isfinite(at).all() and name.casefold() not in _LANDMARKS]
    if len(names) < 4:
        raise RtsourceError(f"{path} has only {len(names)} positions; give it the columns name, x, y and z.")

    points, directions = (np.array([column[name] for name in names]) for column in (positions, normals))
    scale = _metres_per_unit(points, path)
    _require_together(names, scale * points, path)
    return Layout(
        names,
        scale * points,
        directions if np.isfinite(directions).any() else None,
        {name: scale * at for name, at in landmarks.items()} if len(landmarks) == 3 else None,
    )


def _metres_per_unit(points: Floats, path: Path) -> float:
    """A head's size tells m, cm and mm apart, whatever a header says."""
    if np.allclose(np.linalg.norm(points, axis=1), 1, atol=0.01):
        return _HEAD_RADIUS
    size = float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
    for scale in (1.0, 1e-2, 1e-3):
        if 0.04 < scale * size < 0.2:
            return scale
    raise RtsourceError(f"The positions in {path} lie about {size:.3g} from their middle; give them in m, cm or mm.")


def _require_together(names: list[str], points: Floats, path: Path) -> None:
    """A slipped decimal mark puts one sensor far away."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    if strays := [name for name, distance in zip(names, distances, strict=True) if distance > 0.3]:
        raise RtsourceError(f"In {path}, {some(strays)} lie far from the other sensors; correct those rows.")


def sidecar_of(table: Path) -> Path:
    """BIDS keeps the landmarks in a `_coordsystem.json` beside the table."""
    return table.with_name(f"{table.stem.removesuffix('electrodes')}coordsystem.json")


def _sidecar_landmarks(path: Path) -> dict[str, Floats]:
    if not (sidecar := sidecar_of(path)).exists():
        return {}
    with reading(sidecar, "coordinate system"):
        system = json.loads(read_text(sidecar, "coordinate system"))
        if system.get("AnatomicalLandmarkCoordinateUnits") not in (None, system.get("EEGCoordinateUnits")):
            return {}
        found = system.get("AnatomicalLandmarkCoordinates", {})
        return {
            _LANDMARKS[key.casefold()]: np.array(at, float) for key, at in found.items() if key.casefold() in _LANDMARKS
        }
