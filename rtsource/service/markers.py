"""Follows the marker stream, on its own thread."""

import threading
from collections.abc import Callable

from rtsource.errors import RtsourceError
from rtsource.input import lsl
from rtsource.input.markers import Marker, MarkerInlet

_SEARCH_SECONDS = 0.4
_BETWEEN_SEARCHES = 1.0


def follow_markers(
    name: str, stopping: threading.Event, deliver: Callable[[Marker], None], report: Callable[[bool], None]
) -> None:
    """Until `stopping` is set. `report` is told whether the stream is connected."""
    while not stopping.is_set():
        try:
            if stream := lsl.only_named(name, lsl.visible_streams(_SEARCH_SECONDS)):
                inlet = MarkerInlet(stream)
                report(True)
                while not stopping.is_set():
                    if marker := inlet.pull(0.2):
                        deliver(marker)
        except (lsl.StreamLost, RtsourceError):
            report(False)
        stopping.wait(_BETWEEN_SEARCHES)
