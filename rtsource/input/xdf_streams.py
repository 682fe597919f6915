"""Which of an XDF file's streams hold the samples, and which the markers."""

from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from rtsource.errors import RtsourceError, some
from rtsource.input.events import holds_markers
from rtsource.sensors.selection import FEWEST_CHANNELS

_BRAIN_TYPES = ("eeg", "meg", "mag", "exg")


def sample_streams(headers: dict[int, Element], filled: set[int], name: str | None, path: Path) -> list[int]:
    """Several only if a sender was started again as it was. `filled` are those that have samples."""
    sampled = [
        key
        for key, header in headers.items()
        if header.findtext("channel_format") != "string" and float(header.findtext("nominal_srate") or 0) > 0
    ]
    if not sampled:
        raise RtsourceError(f"{path} has no evenly sampled stream; record the MEG or EEG stream too.")
    names = {key: headers[key].findtext("name", "") for key in sampled}
    numbered = {key: f"{own} #{key}" if list(names.values()).count(own) > 1 else own for key, own in names.items()}
    if name is None:
        large = [key for key in sampled if int(headers[key].findtext("channel_count") or 0) >= FEWEST_CHANNELS]
        large = [key for key in large if key in filled] or large
        fitting = (
            [key for key in large if headers[key].findtext("type", "").casefold() in _BRAIN_TYPES] or large or sampled
        )
    else:
        fitting = [key for key in sampled if name in (names[key], numbered[key])]
    if len({names[key] for key in fitting}) == 1:
        fitting = [key for key in fitting if key in filled] or fitting[:1]
    if len({_layout(headers[key]) for key in fitting}) != 1:
        raise ambiguous(path, [numbered[key] for key in sampled])
    return fitting


def ambiguous(path: Path, names: list[str]) -> RtsourceError:
    return RtsourceError(f"{path} has the sampled streams {some(names, 20)}; name one of them as xdf_stream.")


def _layout(header: Element) -> tuple[object, ...]:
    channels = header.find("desc/channels")
    return *map(header.findtext, ("name", "channel_count", "nominal_srate")), channels is not None and tostring(
        channels
    )


def marker_streams(headers: dict[int, Element], name: str | None) -> list[int]:
    """The one of that name, if the file has it, and else all that look like markers."""
    named = [key for key, header in headers.items() if header.findtext("name") == name]
    return named or [key for key, header in headers.items() if holds_markers(header)]
