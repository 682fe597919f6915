"""Markers wait here, in any order, until the samples reach them."""

import heapq
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from rtsource.experiment.notes import Notes

LATEST_SECONDS = 10.5  # Ten, and half a second for the marker's and the samples' ways to differ.
_FAR_AHEAD_SECONDS = 3600.0
_MOST_WAITING, _MOST_PASSED = 100_000, 1000


class Marker(NamedTuple):
    time: float
    label: str


def marks_bad(label: str, duration: float) -> bool:
    """For MNE, any label that starts with "bad" does. A cue with no duration may still be called `bad` or `badge`."""
    return bool(re.match(r"BAD|(?i:bad)[\W_]", label) or (duration and label.casefold().startswith("bad")))


class Markers:
    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._waiting: list[Marker] = []
        self._furthest: Marker | None = None
        self._passed: deque[Marker] = deque(maxlen=_MOST_PASSED)
        self.reached: float | None = None
        """The time of the newest sample."""

    @property
    def waiting(self) -> list[Marker]:
        return sorted(self._waiting)

    @property
    def passed(self) -> list[Marker]:
        """The last ones, in order of time."""
        return sorted(self._passed)

    @property
    def notes(self) -> list[str]:
        furthest, reached = self._furthest, self.reached
        if furthest is None or reached is None or furthest.time - reached < _FAR_AHEAD_SECONDS:
            return []
        return ["Some markers are over an hour ahead of the samples, and wait; stamp them by the samples' clock."]

    def restore(self, waiting: list[Marker], passed: list[Marker]) -> None:
        self._waiting, self._passed = sorted(waiting), deque(passed, maxlen=_MOST_PASSED)
        self._furthest = max(waiting, default=None)

    def add(self, marker: Marker) -> None:
        heapq.heappush(self._waiting, marker)
        self._furthest = max(marker, self._furthest or marker)
        if len(self._waiting) > _MOST_WAITING:
            self.restore(self.waiting[: _MOST_WAITING * 9 // 10], self.passed)
            self._notes.say(
                "waiting markers",
                f"Over {_MOST_WAITING:,} markers were ahead of the samples, so the furthest were dropped; "
                "send each when its time comes.",
            )

    def due(self, time: float) -> Iterator[tuple[Marker, float]]:
        """Those up to the sample at `time`, each with the seconds by which the samples had passed it already."""
        before, self.reached = min(time, time if self.reached is None else self.reached), time
        while self._waiting and self._waiting[0].time <= time:
            marker = heapq.heappop(self._waiting)
            if not self._waiting:
                self._furthest = None
            if (lateness := before - marker.time) <= LATEST_SECONDS:
                self._passed.append(marker)
            yield marker, lateness
