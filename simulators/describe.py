"""Writes an MNE `Info` as a stream description: mne-lsl's layout, plus what it lacks to place the head."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np
import pylsl
from pylsl.info import XMLElement

from rtsource.input.description import LOC_FIELDS


def describe(name: str, info: mne.Info) -> pylsl.StreamInfo:
    types = info.get_channel_types()
    stream_type = "MEG" if {"mag", "grad"} & set(types) else "EEG"
    stream = pylsl.StreamInfo(name, stream_type, len(types), info["sfreq"], "float32", f"rtsource-simulator-{name}")
    root = stream.desc()

    channels = root.append_child("channels")
    for record, kind in zip(info["chs"], types, strict=True):
        channel = _node(channels, "channel", label=record["ch_name"], type=kind, unit=0)
        _values(channel, ((key, int(record[key])) for key in ("kind", "coil_type", "coord_frame")))
        _values(channel.append_child("loc"), zip(LOC_FIELDS, record["loc"], strict=True))
        if record["ch_name"] in info["bads"]:
            channel.append_child_value("bad", "true")
    if info["dev_head_t"] is not None:
        root.append_child_value("dev_head_t", _numbers(info["dev_head_t"]["trans"]))
    _digitisation(root.append_child("dig"), info)
    if info["hpi_meas"]:
        coils = info["hpi_meas"][-1]["hpi_coils"]
        _values(root.append_child("coils"), (("frequency", coil["coil_freq"]) for coil in coils if "coil_freq" in coil))
    _projectors(root.append_child("projectors"), info)
    _compensations(root.append_child("compensations"), info)
    return stream


def _digitisation(parent: XMLElement, info: mne.Info) -> None:
    for point in info["dig"] or ():
        if point["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
            node = _node(parent, "point", kind=int(point["kind"]), ident=int(point["ident"]))
            _values(node.append_child("loc"), zip("XYZ", point["r"], strict=True))


def _projectors(parent: XMLElement, info: mne.Info) -> None:
    for projector in info["projs"]:
        for vector in np.atleast_2d(projector["data"]["data"]):
            data = _node(parent, "projector", desc=projector["desc"], kind=int(projector["kind"])).append_child("data")
            for label, weight in zip(projector["data"]["col_names"], vector, strict=True):
                _node(data, "channel", label=label, data=weight)


def _compensations(parent: XMLElement, info: mne.Info) -> None:
    for compensation in info["comps"]:
        if compensation["kind"] == info.compensation_grade:
            matrix = compensation["data"]
            kinds = {key: int(compensation[key]) for key in ("kind", "ctfkind")}
            node = _node(parent, "compensation", **kinds, data=_numbers(matrix["data"]))
            _values(node, (("row", name) for name in matrix["row_names"]))
            _values(node, (("column", name) for name in matrix["col_names"]))


def _node(parent: XMLElement, tag: str, **values: Any) -> XMLElement:
    node = parent.append_child(tag)
    _values(node, values.items())
    return node


def _values(node: XMLElement, values: Iterable[tuple[str, Any]]) -> None:
    for key, value in values:
        node.append_child_value(key, str(value))


def _numbers(matrix: Any) -> str:
    return " ".join(map(repr, np.ravel(matrix).tolist()))
