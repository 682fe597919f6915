"""The true times in an interrupted EDF+ or BDF+ file, whose records MNE joins as if none were missing."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.input.events import Event, label_of

_HEADER, _LABEL = 256, 16
_BEFORE_COUNTS = 216  # Bytes of each signal's fields that come before its samples a record.


class Interrupted(NamedTuple):
    """Seconds from the first record to each, and the annotations, of which MNE drops those after its own end."""

    onsets: Floats
    events: list[Event]


def read_interruptions(path: Path) -> Interrupted | None:
    """None for a file that is continuous."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return None
        count, width = int(header[252:256]), 3 if header[0] == 255 else 2
        fields = file.read(_HEADER * count)
        labels = [fields[_LABEL * index : _LABEL * (index + 1)] for index in range(count)]
        sizes = [width * int(fields[_BEFORE_COUNTS * count + 8 * index :][:8]) for index in range(count)]
        texts = [(sum(sizes[:index]), sizes[index]) for index, label in enumerate(labels) if b"DF Annotations" in label]
        onsets, events = [], []
        for record in range(file.tell(), path.stat().st_size - sum(sizes) + 1, sum(sizes)) if texts else ():
            lists = []
            for start, size in texts:
                file.seek(record + start)
                lists += [entry.split(b"\x14") for entry in file.read(size).split(b"\0") if entry]
            onsets.append(float(lists[0][0]))
            for timing, *labels in lists:
                onset, _, duration = timing.partition(b"\x15")
                time = float(onset) - onsets[0]
                events += [Event(time, label_of(_decoded(text)), float(duration or 0)) for text in labels if text]
    return Interrupted(np.array(onsets) - onsets[0], events) if onsets else None


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
