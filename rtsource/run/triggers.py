"""Turns a stream's trigger channels into events, at their samples' true times."""

import numpy as np

from rtsource.input.channels import InputChannels
from rtsource.input.chunks import Chunk
from rtsource.input.events import Event, Repeats
from rtsource.input.triggers import TriggerDecoder
from rtsource.preprocessing.continuity import Continuity


class Triggers:
    """An event that `repeats` has from a marker, or from another channel, is left out."""

    def __init__(self, channels: InputChannels, max_gap: float, repeats: Repeats) -> None:
        self._decoders = [TriggerDecoder(channel) for channel in channels.triggers]
        self._rows = [channel.row for channel in channels.triggers]
        self._continuity = Continuity(channels.info["sfreq"], max_gap)
        self._repeats = repeats

    @property
    def notes(self) -> list[str]:
        analog = (decoder.channel.name for decoder in self._decoders if decoder.is_analog)
        return [f"The trigger channel {name!r} holds no whole numbers, so it gives no events." for name in analog]

    def events(self, chunk: Chunk, shift: float = 0.0, is_last: bool = False) -> list[Event]:
        """Their times are `shift` ahead of the samples'."""
        if not self._decoders:
            return []
        return [
            event
            for samples, times, _ in self._continuity.take(chunk.samples[self._rows], chunk.timestamps, is_last)
            for decoder, values in zip(self._decoders, samples, strict=True)
            for event in decoder.events(values, np.add(times, shift))
            if self._repeats.is_new(event, decoder.channel)
        ]
