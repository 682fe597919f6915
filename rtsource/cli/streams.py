"""What `rtsource streams` says about each stream."""

from collections.abc import Iterator

import pylsl

from rtsource.errors import RtsourceError, some
from rtsource.input import lsl
from rtsource.service.imager import plan
from rtsource.settings import Settings


def report(settings: Settings, seconds: float) -> Iterator[str]:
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
    description = lsl.Inlet(stream).description
    head = plan(description.info, settings)
    sensors = head.sensors
    counts = ", ".join(f"{sensors.types.count(kind)} {kind}" for kind in sorted(set(sensors.types)))
    lines = [f"usable: {counts}"]
    for reason in dict.fromkeys(sensors.left_out.values()):
        names = [name for name, why in sensors.left_out.items() if why == reason]
        lines.append(f"left out ({reason}): {some(names, 20)}")
    return lines + [f"note: {note}" for note in (*description.notes, *head.notes)]
