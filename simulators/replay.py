"""A recording, looped, with its annotations as markers."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtsource.input.files import Recording
from rtsource.settings import Settings
from simulators.blocks import Block, Marker


class Replay:
    def __init__(self, path: Path, xdf_stream: str | None = None) -> None:
        self._recording = Recording(path, Settings(xdf_stream=xdf_stream))
        self.info = self._recording.info

    def blocks(self) -> Iterator[Block]:
        while True:
            waiting = deque(self._recording.markers)
            for samples, times in self._recording.chunks():
                markers = []
                while waiting and waiting[0][0] <= times[-1]:
                    event = waiting.popleft()
                    markers.append(Marker(int(np.abs(times - event.time).argmin()), event.label))
                yield Block(samples, markers)
