"""What `rtsource streams` says about each stream."""

from collections.abc import Iterator

import numpy as np
import pylsl

from rtsource.errors import RtsourceError, some
from rtsource.input import lsl
from rtsource.run.planning import check_settings, plan
from rtsource.sensors.amplitudes import unit_warnings
from rtsource.sensors.selection import Sensors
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
    sensors = head.sensors
    counts = ", ".join(f"{sensors.types.count(kind)} {kind}" for kind in sorted(set(sensors.types)))
    lines = [f"usable: {counts}"]
    for reason in dict.fromkeys(sensors.left_out.values()):
        names = [name for name, why in sensors.left_out.items() if why == reason]
        lines.append(f"left out ({reason}): {some(names, 20)}")
    notes = (*inlet.channels.notes, *head.notes, *_sample_notes(inlet, sensors))
    return lines + [f"note: {note}" for note in notes]


def _sample_notes(inlet: lsl.Inlet, sensors: Sensors) -> list[str]:
    pieces = []
    with inlet:
        deadline = lsl.clock() + _LISTEN_SECONDS
        while lsl.clock() < deadline:
            if chunk := inlet.pull(0.1):
                pieces.append(chunk.samples[sensors.picks])
    if not pieces:
        return ["It sends no samples just now."]
    samples = np.hstack(pieces)
    dead = [name for name, values in zip(sensors.names, samples, strict=True) if not np.ptp(values) > 0]
    return unit_warnings(samples, sensors.types) + ([f"Flat or NaN just now: {some(dead, 20)}."] if dead else [])
