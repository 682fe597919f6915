"""Sensor positions from a table: BIDS electrodes, OPM positions, or any CSV or TSV like them."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading
from rtsource.sensors.layout import X_TO_THE_NOSE, Layout, landmark_named
from rtsource.settings.tables import read_table
from rtsource.settings.textfiles import read_text

SUFFIXES = (".csv", ".tsv")
_HEADLESS = {4: ("name", "x", "y", "z"), 7: ("name", "x", "y", "z", "ox", "oy", "oz")}
_METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# BIDS' systems whose origin is between the ears, and the turn that gives them the head frame's axes.
_HEAD_SYSTEMS = {
    **dict.fromkeys(("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab"), np.eye(3)),
    **dict.fromkeys(("eeglab", "eeglab-hj", "ctf", "4dbti", "kityokogawa"), X_TO_THE_NOSE),
}
_BRAIN_SYSTEMS = ("mni", "fsaverage", "acpc", "talairach", "scanras", "icbm", "ixi")  # All with x right and y front.


def read_sensor_table(path: Path) -> Layout:
    positions, normals = {}, {}
    for row in read_table(path, "sensor table", _HEADLESS):
        if row.name in positions:
            raise RtsourceError(f"{row.where} repeats {row.name!r}; keep one row for each sensor.")
        positions[row.name] = np.array([row.number(axis, f"p{axis}") for axis in "xyz"])
        normals[row.name] = np.array([row.number(f"o{axis}", f"n{axis}") for axis in "xyz"])
    layout = Layout.of(str(path), positions)
    if len(layout.names) < 4:
        raise RtsourceError(f"{path} has only {len(layout.names)} positions; give it the columns name, x, y and z.")
    directions = np.array([normals[name] for name in layout.names])
    if np.isfinite(directions).any():
        return replace(layout, normals=directions)
    if path.suffix.lower() == ".ced":
        return _turned(layout, X_TO_THE_NOSE)
    if not (sidecar := sidecar_of(path)).exists():
        return layout
    with reading(sidecar, "coordinate system"):
        return _with_sidecar(layout, json.loads(read_text(sidecar, "coordinate system")))


def sidecar_of(table: Path) -> Path:
    """BIDS says in a `_coordsystem.json` beside the table what its axes are, and where the landmarks lie."""
    return table.with_name(f"{table.stem.removesuffix('electrodes')}coordsystem.json")


def _with_sidecar(layout: Layout, sidecar: dict[str, Any]) -> Layout:
    system = str(sidecar.get("EEGCoordinateSystem", "")).casefold()
    layout = replace(layout, landmarks=layout.landmarks or _landmarks(sidecar, system))
    turn = np.eye(3) if system.startswith(_BRAIN_SYSTEMS) else _HEAD_SYSTEMS.get(system)
    return layout if turn is None else _turned(layout, turn)


def _landmarks(sidecar: dict[str, Any], system: str) -> dict[str, Floats] | None:
    """In the electrodes' unit and system; None if there is no way to get them there."""
    given = sidecar.get("AnatomicalLandmarkCoordinates", {})
    found = {kind: np.array(at, float) for name, at in given.items() if (kind := landmark_named(name))}
    own_system = str(sidecar.get("AnatomicalLandmarkCoordinateSystem", system)).casefold()
    unit = sidecar.get("EEGCoordinateUnits")
    own_unit = sidecar.get("AnatomicalLandmarkCoordinateUnits", unit)
    # Systems differ in their origin too, so landmarks from another one would move the head.
    is_foreign = bool(system) and own_system != system
    if len(found) < 3 or is_foreign or (own_unit != unit and not {unit, own_unit} <= set(_METRES_PER)):
        return None
    scale = 1.0 if own_unit == unit else _METRES_PER[str(own_unit)] / _METRES_PER[str(unit)]
    return {name: scale * at for name, at in found.items()}


def _turned(layout: Layout, turn: Floats) -> Layout:
    landmarks = layout.landmarks and {name: turn @ at for name, at in layout.landmarks.items()}
    return replace(layout, positions=layout.positions @ turn.T, landmarks=landmarks, has_head_axes=True)
