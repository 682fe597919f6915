"""A recording, looped, with its annotations as markers."""

from collections.abc import Iterator
from pathlib import Path

from rtsource.input.files import Recording
from simulators.blocks import Block, Marker


class Replay:
    def __init__(self, path: Path) -> None:
        self._recording = Recording(path)
        self.info = self._recording.info

    def blocks(self) -> Iterator[Block]:
        markers = self._recording.markers()
        sfreq = self.info["sfreq"]
        while True:
            for samples, times in self._recording.chunks():
                placed = (Marker(round((onset - times[0]) * sfreq), text) for onset, text in markers)
                yield Block(samples, [marker for marker in placed if 0 <= marker.sample < len(times)])
