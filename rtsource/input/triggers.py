"""The channels of a recording or a stream that carry trigger codes."""

import re
from typing import NamedTuple

import mne
import numpy as np

from rtsource.arrays import Floats
from rtsource.input.events import Event, Onsets, label_of
from rtsource.sensors.names import plain

_SUMS = ("sti101", "sti014")  # MEGIN's and MNE's sums of the single lines, in the order that MNE prefers.
_CODES = re.compile(r"trig(ger)?(s|stream|_?\d+)?|trg|status|stim|markers?|markervalueint|events?|uppt\d+")
_WITH_STATUS_BITS = ("status", "trig1")  # BioSemi keeps the amplifier's state above the 16 trigger lines.
_WHOLE, _MOST_FRACTIONAL = 0.05, 0.2


class TriggerChannel(NamedTuple):
    """One that `has_codes` labels its events by them. Any other is a single line, whose name is the label."""

    row: int
    name: str
    has_codes: bool


def trigger_channels(info: mne.Info) -> tuple[TriggerChannel, ...]:
    names = [plain(name) for name in info.ch_names]
    lines = [index for index, kind in enumerate(info.get_channel_types()) if kind == "stim"]
    if summed := [names.index(name) for name in _SUMS if name in names]:
        lines, coded = [], summed[:1]
    else:
        coded = [index for index, name in enumerate(names) if _CODES.fullmatch(name) or lines == [index]]
    return tuple(TriggerChannel(index, info.ch_names[index], index in coded) for index in sorted({*coded, *lines}))


class TriggerDecoder:
    def __init__(self, channel: TriggerChannel) -> None:
        self.channel = channel
        self._onsets = Onsets()
        self._count = self._fractional = 0

    @property
    def is_analog(self) -> bool:
        return self._fractional > _MOST_FRACTIONAL * self._count

    def events(self, values: Floats, times: Floats) -> list[Event]:
        """A value between two whole numbers is an edge on its way, so the last whole one holds."""
        with np.errstate(invalid="ignore"):
            is_whole = (np.abs(values - np.round(values)) < _WHOLE) & (np.abs(values) < 2**53)
        self._count, self._fractional = self._count + len(values), self._fractional + int(np.sum(~is_whole))
        if self.is_analog:
            return []
        codes, times = np.round(values[is_whole]).astype(np.int64), times[is_whole]
        codes[codes == -1] = 0  # Brain Products' "no change".
        wraps = (codes < 0) | (plain(self.channel.name) in _WITH_STATUS_BITS)
        codes = np.where(wraps, codes & 0xFFFF, codes)
        return [
            Event(float(times[index]), label_of(codes[index] if self.channel.has_codes else self.channel.name))
            for index in self._onsets.find(codes.astype(float))
        ]
