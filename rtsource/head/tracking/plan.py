"""Where the head's position is to come from. Whatever can be refused is refused here, before any sample."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.conductors.imported import Precomputed
from rtsource.head.model import HeadModel
from rtsource.head.tracking import ctf
from rtsource.head.tracking.given import GivenPositions
from rtsource.settings.stages import TrackingSettings

_TOLERANCE = 0.005  # m by which a coil may lie off its digitised place, unless the recording allows more.
_LEAST_APART = 1.0  # Hz
_MOST_COILS = 8


@dataclass(frozen=True)
class Tracking:
    """The position is `given`, or in CTF's `rows` of the stream, or else in the `tones` of the `coils` on the head.

    Any tones are kept out of the imaging, whichever it is.
    """

    tones: tuple[float, ...]
    is_given: bool = False
    from_file: GivenPositions | None = None
    rows: tuple[int, ...] = ()
    coils: Floats | None = None
    tolerance: float = _TOLERANCE


def plan_tracking(
    declared: mne.Info, head: HeadModel, settings: TrackingSettings, first_time: float
) -> Tracking | None:
    if not settings.head_tracking:
        return None
    info = head.sensors.info
    if not head.sensors.has_meg:
        raise RtsourceError("Electrodes move with the head, so only MEG needs head_tracking; remove that setting.")
    if isinstance(head.conductor, Precomputed) and not np.isfinite(head.sensors.in_head_frame()).all():
        raise RtsourceError("head_tracking needs the sensors' places; give the lead field's recording with --info.")
    tones = settings.coil_frequencies or _frequencies(info)
    heard = tuple(tone for tone in tones if tone < declared["sfreq"] / 2)
    if settings.head_positions:
        path = settings.positions_file
        return Tracking(heard, True, GivenPositions.read(path, first_time) if path else None)
    if any(entry.get("max_info", {}).get("sss_info") for entry in info["proc_history"]):
        raise RtsourceError(
            "This data has been through MaxFilter, which follows the head itself; remove head_tracking."
        )
    if rows := ctf.localisation_rows(declared.ch_names):
        return Tracking(heard, rows=tuple(rows), coils=ctf.coils_on_head(info))
    if len(tones) < 3:
        raise RtsourceError(
            "head_tracking finds neither three coils' frequencies nor CTF's HLC channels; give a recording that was "
            "made with continuous tracking as --info, or set coil_frequencies or head_positions."
        )
    if len(heard) < 3:
        raise RtsourceError(
            f"The coils' tones reach {max(tones):g} Hz, which data at {declared['sfreq']:g} Hz cannot hold; "
            "send it at the full rate, or give head_positions."
        )
    if np.diff(sorted(heard)).min() < _LEAST_APART:
        raise RtsourceError("Two coils have nearly one frequency; give each coil's own as coil_frequencies.")
    points = [point for point in info["dig"] or () if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    coils = np.array([point["r"] for point in points if point["kind"] == FIFF.FIFFV_POINT_HPI], float)
    if not 3 <= len(coils) <= _MOST_COILS:
        raise RtsourceError(
            f"The data has the digitised places of {len(coils)} coils, and head_tracking needs 3 to {_MOST_COILS}; "
            "give this session's recording with --info."
        )
    tolerance = max([_TOLERANCE, *(float(result.get("dist_limit", 0)) for result in info["hpi_results"][-1:])])
    return Tracking(heard, coils=coils, tolerance=tolerance)


def _frequencies(info: mne.Info) -> tuple[float, ...]:
    coils = info["hpi_meas"][-1]["hpi_coils"] if info["hpi_meas"] else []
    return tuple(tone for coil in coils if (tone := float(coil.get("coil_freq") or 0)) > 0)
