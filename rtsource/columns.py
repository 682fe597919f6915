"""A frame's regions, pairs and decoding as flat numbers, for LSL, OSC, files and protocols."""

import math
from dataclasses import fields

from rtsource.frames import BandValue, Frame, Level
from rtsource.settings import Settings

Path = tuple[str, ...]


def columns(frame: Frame) -> dict[Path, float]:
    """The same keys with and without a baseline; what is not known is NaN."""
    flat: dict[Path, float | None] = {("flagged",): float(bool(frame.quality.flags))}
    for name, region in frame.regions.items():
        flat |= _of_band((name,), region)
        for band, value in region.bands.items():
            flat |= _of_band((name, band), value)
        flat |= {(name, ratio): value for ratio, value in region.ratios.items()}
    for name, pair in frame.pairs.items():
        flat[name, "laterality"] = pair.laterality
        flat[name, "correlation"], flat[name, "coherence"] = pair.correlation, pair.coherence
        if pair.smoothed is not None:
            flat[name, "smoothed", "laterality"] = pair.smoothed
        flat |= {(name, band, "laterality"): index for band, index in pair.bands.items()}
    flat |= {("decoded", name): (frame.decoded or {}).get(name) for name in frame.decode}
    if frame.head:
        flat |= {("head", "displacement"): frame.head.displacement, ("head", "goodness"): frame.head.goodness}
    if state := frame.protocol:
        flat |= {("protocol", key): getattr(state, key) for key in ("value", "threshold", "level")}
        flat |= {("protocol", "reward"): float(state.reward), ("protocol", "score"): float(state.score)}
    return {path: math.nan if value is None else value for path, value in flat.items()}


def newest_of_courses(frame: Frame) -> dict[Path, float]:
    """They are no columns, since their own stream has every sample."""
    return {
        (name, key): course[-1]
        for name, region in frame.regions.items()
        for key, course in (("envelope", region.envelope), ("phase", region.phase))
        if course
    }


def signals(frame: Frame, wanted: set[str]) -> dict[str, float]:
    """Those that have a value, by label."""
    labelled = ((label(path), value) for path, value in (columns(frame) | newest_of_courses(frame)).items())
    return {name: value for name, value in labelled if name in wanted and math.isfinite(value)}


def signal_names(settings: Settings) -> dict[str, Path]:
    """All that frames can have with these settings."""
    bands: list[Path] = [(), *((band,) for band in settings.bands)]
    paths: list[Path] = []
    for name, region in settings.regions.items():
        kinds: list[Path] = [(), ("smoothed",)] if region.smoothing else [()]
        paths += [(name, key) for key in ("envelope", *settings.ratios)]
        paths += [(name, *band, *kind, key.name) for band in bands for kind in kinds for key in fields(Level)]
        paths.append((name, "phase"))
    for name, members in settings.pairs.items():
        is_smoothed = all(settings.regions[member].smoothing for member in members)
        paths += [(name, *band, "laterality") for band in (*bands, *[("smoothed",)] * is_smoothed)]
        paths += [(name, "correlation"), (name, "coherence")]
    paths += [("head", "displacement"), ("head", "goodness")] * settings.head_tracking
    return {label(path): path for path in (*paths, *(("decoded", name) for name in settings.decode))}


def needs_baseline(path: Path) -> bool:
    return path[0] != "decoded" and path[-1] in ("percent", "db", "z")


def label(path: Path) -> str:
    return ".".join(path)


def _of_band(path: Path, value: BandValue) -> dict[Path, float | None]:
    levels = {path: value, (*path, "smoothed"): value.smoothed}
    return {(*at, key.name): getattr(level, key.name) for at, level in levels.items() if level for key in fields(Level)}
