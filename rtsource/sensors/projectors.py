"""The fields that are removed from data and lead field: reference, SSP, ICA and homogeneous fields."""

from collections.abc import Iterable
from pathlib import Path

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, reading, some
from rtsource.sensors.coils import is_placed
from rtsource.sensors.names import match
from rtsource.sensors.selection import Sensors
from rtsource.settings.stages import SensorSettings


def removed_fields(sensors: Sensors, settings: SensorSettings, more: Iterable[mne.Projection] = ()) -> Floats:
    """(fields, channels) in SI units, of any length."""
    fields = [np.array([kind == "eeg" for kind in sensors.types], dtype=float)]
    for projector in (*sensors.projectors, *more, *_homogeneous(sensors, settings.hfc)):
        fields.extend(_of_projector(projector, sensors.names))
    if settings.projectors:
        with reading(settings.projectors, "projector file"):
            projectors = mne.read_proj(settings.projectors, verbose="error")
        own = [field for projector in projectors for field in _of_projector(projector, sensors.names)]
        if not np.any(own):
            raise RtsourceError(f"{settings.projectors} has no projector for these channels; give one made for them.")
        fields.extend(own)
    if settings.ica:
        fields.extend(_of_ica(settings.ica, sensors))
    return np.array([field for field in fields if field.any()]).reshape(-1, len(sensors.names))


def _of_projector(projector: mne.Projection, names: list[str]) -> Floats:
    if projector["kind"] == mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF:
        return np.empty((0, len(names)))  # Ours is over the channels in use.
    return _on_channels(np.atleast_2d(projector["data"]["data"]), projector["data"]["col_names"], names)


def _on_channels(fields: Floats, own_names: list[str], names: list[str]) -> Floats:
    found = match(names, own_names)
    placed = np.zeros((len(fields), len(names)))
    placed[:, list(found)] = fields[:, list(found.values())]
    return placed


def _homogeneous(sensors: Sensors, order: int) -> list[mne.Projection]:
    if not order:
        return []
    magnetometers = [index for index, kind in enumerate(sensors.types) if kind == "mag"]
    if not magnetometers or not all(is_placed(sensors.info, index) for index in magnetometers):
        raise RtsourceError("hfc needs magnetometers with positions; give them with --info, or set hfc = 0.")
    return mne.preprocessing.compute_proj_hfc(sensors.info, order, picks=magnetometers, verbose="error")


def _of_ica(path: Path, sensors: Sensors) -> Floats:
    """The excluded components' topographies. Once they are projected out, cleaned and raw data image alike."""
    with reading(path, "ICA solution"):
        ica = mne.preprocessing.read_ica(path, verbose="error")
    if not ica.exclude:
        raise RtsourceError(f"{path} excludes no component; set ica.exclude before saving it.")
    covered, types = match(sensors.names, ica.ch_names), set(ica.get_channel_types())
    lacking = [name for at, name in enumerate(sensors.names) if at not in covered and sensors.types[at] in types]
    if lacking or not covered:
        raise RtsourceError(
            f"{path} was fitted without {some(lacking or sensors.names)}; "
            "give one made for these sensors, or list those in bad_channels."
        )
    whitened = ica.get_components()[:, ica.exclude]
    fields = whitened * ica.pre_whitener_ if ica.noise_cov is None else np.linalg.pinv(ica.pre_whitener_) @ whitened
    return _on_channels(fields.T, ica.ch_names, sensors.names)
