"""Writes XDF as the specification says, with none of rtsource's own writer."""

import struct

from simulators.describe import describe


def write_xdf(path, info, samples, times):
    def chunk(tag, content):
        return struct.pack("<BQH", 8, len(content) + 2, tag) + content

    stream = struct.pack("<I", 1)
    rows = [
        b"\x08" + struct.pack("<d", time) + row.astype("<f4").tobytes()
        for time, row in zip(times, samples.T, strict=True)
    ]
    pieces = (rows[start : start + 100] for start in range(0, len(rows), 100))
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + chunk(2, stream + describe("amp", info).as_xml().encode())
        + b"".join(chunk(3, stream + struct.pack("<BI", 4, len(piece)) + b"".join(piece)) for piece in pieces)
    )
