"""Images a recording into a `maps.npz`."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rtsource.errors import RtsourceError, writing
from rtsource.frames import Frame
from rtsource.input.files import Recording
from rtsource.service.imager import Imager
from rtsource.settings import Settings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
Progress = Callable[[str, float], None]
"""Told what is being done, and the share of it that is."""


def image_recording(path: Path, out: Path, settings: Settings, progress: Progress) -> int:
    """Returns the number of maps. `out` appears whole or not at all."""
    recording = Recording(path)
    with writing(out), tempfile.TemporaryDirectory(dir=out.parent, prefix=".rtsource-") as folder:
        imager = Imager(recording.info, settings, progress=lambda share: progress("Lead field", share))
        for note in imager.notes:
            log.info(note)
        count = _write(_frames(recording, imager, progress), imager, Path(folder))
        if not count:
            raise RtsourceError(
                f"{path} lasts {recording.n_samples / recording.info['sfreq']:.3g} s, too short for one map; "
                f"set short_window (now {settings.short_window:g} s) to less."
            )
        Path(folder, "maps.npz").replace(out)
    return count


def _frames(recording: Recording, imager: Imager, progress: Progress) -> Iterator[Frame]:
    second = round(recording.info["sfreq"]) + 1
    done = 0
    for samples, timestamps in recording.chunks():
        for start in range(0, len(timestamps), second):  # Bounds how many maps are in memory.
            piece = slice(start, start + second)
            yield from imager.push(samples[:, piece], timestamps[piece])
            done += len(timestamps[piece])
            progress("Imaging", done / recording.n_samples)
    yield from imager.finish()


def _write(frames: Iterator[Frame], imager: Imager, folder: Path) -> int:
    """The maps go through a file, since an hour of them is gigabytes."""
    times, flags = [], []
    with (folder / "values").open("wb") as values:
        for frame in frames:
            values.write(frame.values.tobytes())
            times.append(frame.timestamp)
            flags.append(",".join(frame.quality.flags))
    if times:
        np.savez(
            folder / "maps.npz",
            version=FORMAT_VERSION,
            maps=np.memmap(folder / "values", np.float32, "r", shape=(len(times), len(imager.positions))),
            times=times,
            positions=imager.positions,
            flags=flags,
            method=frame.method,
            unit=frame.unit,
            band=frame.band,
        )
    return len(times)
