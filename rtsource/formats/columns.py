"""A frame's regions and pairs as flat numbers, for LSL, OSC and files."""

import math
from dataclasses import fields

from rtsource.frames import BandValue, Frame, Level

Path = tuple[str, ...]


def columns(frame: Frame) -> dict[Path, float]:
    """The same keys with and without a baseline; what is not known is NaN."""
    flat: dict[Path, float | None] = {("flagged",): float(bool(frame.quality.flags))}
    for name, region in frame.regions.items():
        flat |= _of_band((name,), region)
        for band, value in region.bands.items():
            flat |= _of_band((name, band), value)
    for name, pair in frame.pairs.items():
        flat[name, "laterality"] = pair.laterality
        flat[name, "correlation"], flat[name, "coherence"] = pair.correlation, pair.coherence
        if pair.smoothed is not None:
            flat[name, "smoothed", "laterality"] = pair.smoothed
        flat |= {(name, band, "laterality"): index for band, index in pair.bands.items()}
    return {path: math.nan if value is None else value for path, value in flat.items()}


def label(path: Path) -> str:
    return ".".join(path)


def _of_band(path: Path, value: BandValue) -> dict[Path, float | None]:
    levels = {path: value, (*path, "smoothed"): value.smoothed}
    return {(*at, key.name): getattr(level, key.name) for at, level in levels.items() if level for key in fields(Level)}
