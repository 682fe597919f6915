"""Writes XDF as the specification says, with none of rtsource's own writer."""

import struct
from typing import NamedTuple

import numpy as np

from simulators.describe import describe

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


class Stream(NamedTuple):
    """`rows` has one for each sample. `arrivals` are when the recorder got them, if not at their `stamps`."""

    xml: str
    rows: list | np.ndarray
    stamps: list | np.ndarray
    arrivals: list | np.ndarray | None = None


def header(name, count, form="float32", rate=0, kind="Markers", labels=(), unit="microvolts"):
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    return (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )


def chunk(tag, content):
    return struct.pack("<BQH", 8, len(content) + 2, tag) + content


def _packed(stamp, row, xml):
    if ">string<" in xml:
        return struct.pack("<Bd", 8, stamp) + b"".join(bytes([1, len(text.encode())]) + text.encode() for text in row)
    return struct.pack("<Bd", 8, stamp) + np.asarray(row, "<i4" if ">int32<" in xml else "<f4").tobytes()


def xdf_bytes(*streams):
    """As LabRecorder does, it writes what each stream has sent twice a second, and boundaries in between."""
    headers, pieces = [], []
    for number, (xml, rows, stamps, arrivals) in enumerate(streams, start=1):
        key = struct.pack("<I", number)
        headers.append(chunk(2, key + xml.encode()))
        rounds = np.floor(2 * np.asarray(stamps if arrivals is None else arrivals))
        for indices in np.split(np.arange(len(rounds)), np.flatnonzero(np.diff(rounds)) + 1) if len(rounds) else ():
            content = b"".join(_packed(stamps[index], rows[index], xml) for index in indices)
            pieces.append((rounds[indices[0]], chunk(3, key + struct.pack("<BI", 4, len(indices)) + content)))
    body = (piece + chunk(5, BOUNDARY) for _, piece in sorted(pieces, key=lambda timed: timed[0]))
    return b"".join([b"XDF:", chunk(1, b"<info><version>1.0</version></info>"), *headers, *body])


def write_xdf(path, info, samples, times):
    path.write_bytes(xdf_bytes(Stream(describe("amp", info).as_xml(), samples.T, times)))
