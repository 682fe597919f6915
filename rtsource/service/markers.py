"""Follows the marker stream, on its own thread."""

import threading
from collections.abc import Callable, Sequence

from rtsource.errors import RtsourceError
from rtsource.input import lsl
from rtsource.input.clock import MarkerClock
from rtsource.input.events import Event
from rtsource.input.markers import MarkerInlet

_BETWEEN_SEARCHES = 0.5


class MarkerFollower:
    """Of the streams with these `names`, the first that is there."""

    def __init__(self, names: Sequence[str], deliver: Callable[[Event], None], report: Callable[[bool], None]) -> None:
        self._names = names
        self._deliver = deliver
        self._report = report
        self._clock = MarkerClock()
        self._trouble: list[str] = []
        self.samples_shift = 0.0
        """What takes the samples' timestamps to the LSL clock. Markers from the same sender need it too."""

    @property
    def notes(self) -> list[str]:
        return [*self._trouble, *self._clock.notes]

    def run(self, stopping: threading.Event) -> None:
        """Until `stopping` is set. `report` is told whether a stream is connected."""
        for visible in lsl.searches():
            try:
                self._trouble = []
                if stream := next(filter(None, (lsl.only_named(name, visible) for name in self._names)), None):
                    self._follow(MarkerInlet(stream), stopping)
            except lsl.StreamLost:
                self._report(False)
            except RtsourceError as error:
                self._trouble = [f"No markers are read. {error}"]
            if stopping.wait(_BETWEEN_SEARCHES):
                return

    def _follow(self, inlet: MarkerInlet, stopping: threading.Event) -> None:
        self._clock = MarkerClock()
        self._report(True)
        while not stopping.is_set():
            events, now = inlet.pull(0.2), lsl.clock()
            for event in events:
                self._deliver(event._replace(time=self._clock.time_of(event.time, now, self.samples_shift)))
