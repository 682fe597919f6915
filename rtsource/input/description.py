"""Reads a stream's XML description. `docs/streams.md` gives the layouts that are understood."""

from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource import limits
from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.input.channels import Declared
from rtsource.input.labels import TYPES
from rtsource.limits import require_within
from rtsource.sensors.names import is_not_brain

_LEAST_MILLIMETRES = 40
LOC_FIELDS = ("R0x", "R0y", "R0z", "Exx", "Exy", "Exz", "Eyx", "Eyy", "Eyz", "Ezx", "Ezy", "Ezz")


def parse_description(xml: str) -> Declared:
    try:
        return read_description(fromstring(xml))
    except ParseError as error:
        raise _malformed(error) from None


def read_description(root: Element) -> Declared:
    try:
        return _parse(root)
    except RtsourceError:
        raise
    except (ValueError, OverflowError, RuntimeError, KeyError, TypeError) as error:
        raise _malformed(error) from None


def _malformed(error: Exception) -> RtsourceError:
    return RtsourceError(f"The stream's description is malformed ({error}); correct it at the sender.")


def _parse(root: Element) -> Declared:
    sfreq, count = float(_text(root, "nominal_srate")), int(_text(root, "channel_count"))
    if _text(root, "channel_format") == "string":
        raise RtsourceError("The stream carries text, not samples; name the MEG or EEG stream.")
    if not 0 < sfreq < np.inf:
        raise RtsourceError("The stream has an irregular rate; source imaging needs evenly spaced samples.")
    require_within(count, limits.CHANNELS, "channels", "send fewer")
    require_within(sfreq, limits.SAMPLE_RATE, "Hz", "decimate at the sender")
    channels, fault = _channels(root, count)
    untyped = TYPES.get(_text(root, "type").casefold(), "eeg")
    types = [TYPES.get((_text(channel, "type") or untyped).casefold(), "misc") for channel in channels]
    labels, repeated = _distinct([_text(channel, "label") or f"Ch{at + 1}" for at, channel in enumerate(channels)])
    if imaged := [
        name for at, name in repeated.items() if types[at] not in ("misc", "stim") and not is_not_brain(name)
    ]:
        fault = f"The stream has several channels named {some(dict.fromkeys(imaged))}"

    info = mne.create_info(labels, sfreq, types, verbose="error")
    # The convention is millimetres. Smaller numbers are left for the gate, which tells their unit by the head's size.
    locations = np.nan_to_num([_numbers(channel, "location", ("X", "Y", "Z")) for channel in channels])
    per_location_unit = 1e-3 if np.abs(locations).max(initial=0) > _LEAST_MILLIMETRES else 1.0
    for channel, record in zip(channels, info["chs"], strict=True):
        _read_geometry(channel, record, per_location_unit)
    extras = {
        "bads": [label for label, channel in zip(labels, channels, strict=True) if _text(channel, "bad") == "true"],
        "dev_head_t": _device_to_head(root),
        "dig": [_dig_point(point) for point in root.findall("desc/dig/point")] or None,
        "hpi_meas": [{"hpi_coils": coils}] if (coils := _coils(root)) else [],
        "projs": [_projector(node) for node in root.findall("desc/projectors/projector")],
        "comps": [_compensation(node) for node in root.findall("desc/compensations/compensation")],
    }
    steps = np.array([float(_text(channel, "scaling_factor") or 1) for channel in channels])
    if not (np.isfinite(steps).all() and steps.all()):
        raise ValueError("a scaling_factor is zero or not finite")
    return Declared(mne.Info({**info, **extras}), [_text(channel, "unit") for channel in channels], steps, fault=fault)


def _channels(root: Element, count: int) -> tuple[list[Element], str | None]:
    """One for each channel, and what is wrong with them. One that is not described gets the others' unit."""
    described = root.findall("desc/channels/channel")
    blank = Element("channel")
    for field in ("unit", "scaling_factor"):
        if len(values := {_text(channel, field) for channel in described}) == 1:
            SubElement(blank, field).text = values.pop()
    fault = (
        f"The stream has {count} channels but describes {len(described)}" if len(described) not in (0, count) else None
    )
    return (described + [blank] * count)[:count], fault


def _distinct(labels: list[str]) -> tuple[list[str], dict[int, str]]:
    """The labels with each repeated one numbered, and those as they were, by index."""
    counts = Counter(labels)
    repeated = {index: label for index, label in enumerate(labels) if counts[label] > 1}
    return [f"{label} ({index + 1})" if index in repeated else label for index, label in enumerate(labels)], repeated


def _text(node: Element, path: str) -> str:
    return node.findtext(path, "").strip()


def _numbers(node: Element, parent: str, fields: tuple[str, ...]) -> Floats:
    """NaN for what is missing or absurd."""
    numbers = np.array([float(_text(node, f"{parent}/{field}") or "nan") for field in fields])
    return np.where(np.abs(numbers) < 1e6, numbers, np.nan)


def _read_geometry(channel: Element, record: dict[str, Any], per_location_unit: float) -> None:
    record["loc"] = _numbers(channel, "loc", LOC_FIELDS)
    if channel.find("loc") is None and record["kind"] == FIFF.FIFFV_EEG_CH:
        record["loc"][3:] = 0.0
        record["loc"][:3] = _numbers(channel, "location", ("X", "Y", "Z")) * per_location_unit
    if coil_type := _text(channel, "coil_type"):
        record["coil_type"] = int(np.int32(coil_type))


def _device_to_head(root: Element) -> mne.Transform | None:
    numbers = _text(root, "desc/dev_head_t").split()
    return mne.Transform("meg", "head", np.array(numbers, dtype=float).reshape(4, 4)) if numbers else None


def _coils(root: Element) -> list[dict[str, float]]:
    nodes = enumerate(root.findall("desc/coils/frequency"), start=1)
    return [{"number": number, "coil_freq": float(node.text or "")} for number, node in nodes]


def _dig_point(point: Element) -> dict[str, Any]:
    return {
        "kind": int(_text(point, "kind")),
        "ident": int(_text(point, "ident")),
        "r": _numbers(point, "loc", ("X", "Y", "Z")),
        "coord_frame": FIFF.FIFFV_COORD_HEAD,
    }


def _named_matrix(rows: list[str] | None, columns: list[str], values: list[str]) -> dict[str, Any]:
    data = np.array(values, dtype=float).reshape(len(rows) if rows else 1, len(columns))
    if not np.all(np.abs(data) < 1e30):
        raise ValueError("a projector or compensation is not finite")
    return {"nrow": len(data), "ncol": len(columns), "row_names": rows, "col_names": columns, "data": data}


def _projector(node: Element) -> mne.Projection:
    entries = node.findall("data/channel")
    matrix = _named_matrix(None, [_text(entry, "label") for entry in entries], [_text(e, "data") for e in entries])
    return mne.Projection(data=matrix, desc=_text(node, "desc"), kind=int(_text(node, "kind")))


def _compensation(node: Element) -> dict[str, Any]:
    rows, columns = ([(name.text or "").strip() for name in node.findall(tag)] for tag in ("row", "column"))
    return {
        "ctfkind": int(_text(node, "ctfkind")),
        "kind": int(_text(node, "kind")),
        "save_calibrated": True,
        "rowcals": np.ones(len(rows)),
        "colcals": np.ones(len(columns)),
        "data": _named_matrix(rows, columns, _text(node, "data").split()),
    }
