"""Follows a stream of head positions, on its own thread."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pylsl

from rtsource.arrays import Floats
from rtsource.errors import NotReady, RtsourceError
from rtsource.head.tracking.given import is_pose
from rtsource.head.tracking.poses import from_maxfilter
from rtsource.input import lsl
from rtsource.input.clock import MarkerClock

_ANSWER_SECONDS, _BETWEEN_SEARCHES = 3.0, 0.5
_LEAST_APART = 0.04  # s. A sender may repeat its position at the MEG's rate.
_LAYOUT = "send MaxFilter's q1 to q6 in metres, perhaps with the goodness after them, or a 4 x 4 matrix row by row"


class PositionFollower:
    """`deliver` gets a timestamp, the transform from the device to the head, and its goodness."""

    def __init__(self, name: str, deliver: Callable[[float, Floats, float], None]) -> None:
        self._name, self._deliver = name, deliver
        self.notes: list[str] = []
        self.samples_shift = 0.0

    def run(self, stopping: threading.Event) -> None:
        for visible in lsl.searches():
            try:
                if stream := lsl.only_named(self._name, visible):
                    with suppress(lsl.StreamLost), lsl.losing():
                        self._follow(stream, stopping)
                else:
                    self.notes = [f"No LSL stream is named {self._name!r}; start it, or check head_positions."]
            except RtsourceError as error:
                self.notes = [f"No head positions are read. {error}"]
            if stopping.wait(_BETWEEN_SEARCHES):
                return

    def _follow(self, stream: pylsl.StreamInfo, stopping: threading.Event) -> None:
        if stream.channel_format() == pylsl.cf_string or stream.channel_count() not in (6, 7, 8, 9, 16):
            raise RtsourceError(f"The stream {self._name!r} has other channels than positions; {_LAYOUT}.")
        inlet, clock, last = pylsl.StreamInlet(stream, max_buflen=5, recover=False), MarkerClock(), -np.inf
        inlet.open_stream(_ANSWER_SECONDS)
        while not stopping.is_set():
            sample, stamp = inlet.pull_sample(0.2)
            if sample is None or abs(stamp - last) < _LEAST_APART or not np.isfinite(numbers := np.array(sample)).all():
                continue
            last, time = (
                stamp,
                clock.time_of(stamp + inlet.time_correction(_ANSWER_SECONDS), lsl.clock(), self.samples_shift),
            )
            if len(numbers) == 16:
                pose, goodness = numbers.reshape(4, 4), 1.0
            elif is_pose(numbers):
                pose, goodness = from_maxfilter(numbers), float(numbers[6]) if len(numbers) > 6 else 1.0
            else:
                raise RtsourceError(f"The stream {self._name!r} holds no head position; {_LAYOUT}.")
            with suppress(NotReady):
                self._deliver(time, pose, goodness)
            self.notes = []
