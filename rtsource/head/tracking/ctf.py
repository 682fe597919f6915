"""The head's position from CTF's localisation channels, which hold where its electronics have found the coils."""

import re

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.tracking.poses import Fit, NoFit, laid_on

_COILS = FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_RPA
# From the dewar's frame to MNE's device frame: an eighth of a turn, and 19 cm.
_TO_DEVICE = np.array([[0.5**0.5, -(0.5**0.5), 0, 0], [0.5**0.5, 0.5**0.5, 0, 0], [0, 0, 1, 0.19], [0, 0, 0, 1]])
_MOST_MISFIT, _MOST_ERROR = 0.005, 0.1


def localisation_rows(names: list[str]) -> list[int]:
    """Each coil's x, y and z, and then the errors of their fits, if those are there. Empty without the first nine."""
    rows = {found[1]: row for row, name in enumerate(names) if (found := re.match(r"HLC00(\d\d)(?!\d)", name.upper()))}
    places = [f"{coil}{axis}" for coil in "123" for axis in "123"]
    return [rows[key] for key in (*places, "18", "28", "38") if key in rows] if set(places) <= set(rows) else []


def coils_on_head(info: mne.Info) -> Floats:
    """Where they were when the head position was measured, or else the landmarks, which they usually define."""
    measured = info["hpi_results"][-1]["dig_points"] if info["hpi_results"] else []
    choices = [(info["dig"] or [], np.eye(4))]
    if info["ctf_head_t"] and info["dev_ctf_t"]:  # The position of that time: the settings may give another.
        choices.insert(0, (measured, info["ctf_head_t"]["trans"] @ info["dev_ctf_t"]["trans"]))
    for points, to_head in choices:
        found = {point["ident"]: point["r"] for point in points if point["kind"] == FIFF.FIFFV_POINT_CARDINAL}
        if set(_COILS) <= set(found):
            return apply_trans(to_head, np.array([found[coil] for coil in _COILS], float))
    raise RtsourceError("Nothing says where CTF's coils are on the head; give this session's recording with --info.")


def fit_channels(values: Floats, on_head: Floats) -> Fit | NoFit:
    """From one sample of the `localisation_rows`."""
    error = float(np.abs(values[9:]).max(initial=0))
    if not (values[:9].any() and np.isfinite(values).all() and error <= _MOST_ERROR):
        return NoFit("CTF's localisation channels hold no good fit; switch on continuous head localisation")
    pose, misfits = laid_on(apply_trans(_TO_DEVICE, values[:9].reshape(3, 3)), on_head)
    if misfits.max() > _MOST_MISFIT:
        return NoFit("CTF's coils do not lie as they did; check that none has slipped, and that HLC is sent in metres")
    return Fit(pose, 1 - error)
