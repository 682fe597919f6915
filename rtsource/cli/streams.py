"""What `rtsource streams` says about each stream."""

from collections.abc import Iterator

import pylsl

from rtsource.cli.check import channel_lines, sample_notes
from rtsource.errors import RtsourceError
from rtsource.input import lsl
from rtsource.run.planning import check_settings, plan
from rtsource.settings import Settings

_LISTEN_SECONDS = 0.5


def report(settings: Settings, seconds: float) -> Iterator[str]:
    check_settings(settings)
    visible = lsl.visible_streams(seconds)
    if not visible:
        yield "No LSL stream is visible; start one (try `rtsource simulate`), or check lsl_api.cfg and the firewall."
    for stream in visible:
        rate = f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "irregular"
        yield (
            f"{stream.name()!r}: type {stream.type()!r}, {stream.channel_count()} channels, {rate}, "
            f"on {stream.hostname()!r}"
        )
        try:
            lsl.only_named(stream.name(), visible)
            lines = _verdict(stream, settings)
        except RtsourceError as error:
            lines = [f"not usable: {error}"]
        except lsl.StreamLost:
            lines = ["not usable: It does not answer; check the sender and the firewall."]
        yield from (f"  {line}" for line in lines)


def _verdict(stream: pylsl.StreamInfo, settings: Settings) -> list[str]:
    inlet = lsl.Inlet(stream, settings)
    head = plan(inlet.channels.info, settings)
    with inlet:
        chunks = list(inlet.chunks_for(_LISTEN_SECONDS))
    notes = (*inlet.channels.notes, *head.notes, *sample_notes(chunks, head.sensors))
    return [*channel_lines(head.sensors), *(f"note: {note}" for note in notes)]
