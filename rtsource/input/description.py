"""Reads a stream's XML description. `docs/streams.md` gives the layouts that are understood."""

from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError, some
from rtsource.input.units import si_factor

LOC_FIELDS = ("R0x", "R0y", "R0z", "Exx", "Exy", "Exz", "Eyx", "Eyy", "Eyz", "Ezx", "Ezy", "Ezz")

_TYPES = {
    **{kind: kind for kind in ("eeg", "mag", "grad", "ref_meg")},
    **dict.fromkeys(("meg", "megmag", "meggradaxial"), "mag"),
    "meggradplanar": "grad",
}
_USUAL_UNITS = {"eeg": "microvolts", "mag": "T", "grad": "T/m"}


@dataclass(frozen=True)
class Description:
    """`scales` takes each channel's numbers to SI units."""

    info: mne.Info
    scales: Floats
    notes: tuple[str, ...]


def parse_description(xml: str) -> Description:
    try:
        return _parse(fromstring(xml))
    except RtsourceError:
        raise
    except (ParseError, ValueError, OverflowError, RuntimeError) as error:
        raise RtsourceError(f"The stream's description is malformed ({error}); correct it at the sender.") from None


def _parse(root: Element) -> Description:
    sfreq, count = float(_text(root, "nominal_srate")), int(_text(root, "channel_count"))
    if _text(root, "channel_format") == "string":
        raise RtsourceError("The stream carries text, not samples; name the MEG or EEG stream.")
    if not 0 < sfreq < np.inf:
        raise RtsourceError("The stream has an irregular rate; source imaging needs evenly spaced samples.")
    channels = root.findall("desc/channels/channel") or [Element("channel") for _ in range(count)]
    if len(channels) != count:
        raise RtsourceError(f"The stream has {count} channels but describes {len(channels)}; correct it at the sender.")
    labels = [_text(channel, "label") or f"Ch{index + 1}" for index, channel in enumerate(channels)]
    if repeated := sorted({label for label in labels if labels.count(label) > 1}):
        raise RtsourceError(f"The stream has several channels named {some(repeated)}; give each its own label.")
    stream_type = _text(root, "type")
    types = [_TYPES.get((_text(channel, "type") or stream_type).casefold(), "misc") for channel in channels]

    info = mne.create_info(labels, sfreq, types, verbose="error")
    for channel, record in zip(channels, info["chs"], strict=True):
        _read_geometry(channel, record)
    extras = {
        "bads": [label for label, channel in zip(labels, channels, strict=True) if _text(channel, "bad") == "true"],
        "dev_head_t": _device_to_head(root),
        "dig": [_dig_point(point) for point in root.findall("desc/dig/point")] or None,
        "projs": [_projector(node) for node in root.findall("desc/projectors/projector")],
        "comps": [_compensation(node) for node in root.findall("desc/compensations/compensation")],
    }
    return Description(mne.Info({**info, **extras}), *_scales(channels, labels, types))


def _text(node: Element, path: str) -> str:
    return node.findtext(path, "").strip()


def _numbers(node: Element, parent: str, fields: tuple[str, ...]) -> Floats:
    return np.array([float(_text(node, f"{parent}/{field}") or "nan") for field in fields])


def _read_geometry(channel: Element, record: dict[str, Any]) -> None:
    record["loc"] = _numbers(channel, "loc", LOC_FIELDS)
    if channel.find("loc") is None and record["kind"] == FIFF.FIFFV_EEG_CH:
        record["loc"][3:] = 0.0
        record["loc"][:3] = _numbers(channel, "location", ("X", "Y", "Z")) / 1000
    if coil_type := _text(channel, "coil_type"):
        record["coil_type"] = int(coil_type)


def _scales(channels: list[Element], labels: list[str], types: list[str]) -> tuple[Floats, tuple[str, ...]]:
    scales = np.ones(len(channels))
    assumed: dict[str, list[str]] = {}
    for index, (channel, kind) in enumerate(zip(channels, types, strict=True)):
        factor = si_factor(_text(channel, "unit"))
        if factor is None and kind in _USUAL_UNITS:
            factor = si_factor(_USUAL_UNITS[kind])
            assumed.setdefault(_USUAL_UNITS[kind], []).append(labels[index])
        scales[index] = (factor or 1.0) * float(_text(channel, "scaling_factor") or 1)
    return scales, tuple(
        f"The channels {some(names, 3)} declare no known unit, so {unit} is assumed." for unit, names in assumed.items()
    )


def _device_to_head(root: Element) -> mne.Transform | None:
    numbers = _text(root, "desc/dev_head_t").split()
    return mne.Transform("meg", "head", np.array(numbers, dtype=float).reshape(4, 4)) if numbers else None


def _dig_point(point: Element) -> dict[str, Any]:
    return {
        "kind": int(_text(point, "kind")),
        "ident": int(_text(point, "ident")),
        "r": _numbers(point, "loc", ("X", "Y", "Z")),
        "coord_frame": FIFF.FIFFV_COORD_HEAD,
    }


def _named_matrix(rows: list[str] | None, columns: list[str], values: list[str]) -> dict[str, Any]:
    data = np.array(values, dtype=float).reshape(len(rows) if rows else 1, len(columns))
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
