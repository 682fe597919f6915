"""Images a recording into a `maps.npz`."""

import hashlib
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.errors import NotReady, RtsourceError, some, writing
from rtsource.formats.maps import source_rows, write_maps
from rtsource.frames import Analysis, Frame
from rtsource.imager import Imager
from rtsource.input.files import Recording
from rtsource.settings import Settings

log = logging.getLogger(__name__)

Progress = Callable[[str, float], None]
"""Told what is being done, and the share of it that is."""


def image_recording(path: Path, out: Path, settings: Settings, progress: Progress) -> int:
    """Returns the number of maps. `out` appears whole or not at all."""
    recording = Recording(path, settings)
    # One thread throughout, so that every machine of a batch gives the same bytes.
    with writing(out), _workshop(out) as folder, threadpool_limits(1):
        imager = Imager(recording.info, settings, progress=lambda share: progress("Lead field", share))
        analyses: dict[str, list[Analysis]] = {name: [] for name in settings.analyses}
        frames = _frames(recording, imager, analyses, progress)
        origin = {"made_from": fingerprint(path, settings)}
        count = write_maps(
            frames, imager.source_space, folder / "maps.npz", lambda: origin | _conditions(imager) | _analyses(analyses)
        )
        for note in (*recording.channels.notes, *imager.notes):
            log.warning(note)
        if imager.left_out:
            log.info("Left out: %s.", some((f"{name}: {why}" for name, why in imager.left_out.items()), 10))
        if not count and imager.pause:
            raise RtsourceError(f"{path} gives no map. {imager.pause}")
        if not count:
            raise RtsourceError(
                f"{path} lasts {recording.n_samples / recording.info['sfreq']:.3g} s, too short for one map; "
                f"set short_window (now {settings.short_window:g} s) to less."
            )
        (folder / "maps.npz").replace(out)
    return count


def fingerprint(path: Path, settings: Settings) -> str:
    """Of the settings, and of the size and time of the recording and of every file that they name."""
    files = [path, *(value for _, value in settings if isinstance(value, Path))]
    parts = [part for file in files for part in (sorted(file.iterdir()) if file.is_dir() else [file])]
    stamps = [(part.stat().st_size, int(part.stat().st_mtime)) for part in parts]
    return hashlib.sha256(f"{settings.absolute().model_dump_json()}{stamps}".encode()).hexdigest()


@contextmanager
def _workshop(out: Path) -> Iterator[Path]:
    """Its name is fixed, so that a second try clears away what a killed one left."""
    folder = out.with_name(f".{out.name}.partial")
    folder.mkdir(exist_ok=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _frames(
    recording: Recording, imager: Imager, analyses: dict[str, list[Analysis]], progress: Progress
) -> Iterator[Frame]:
    """Fills `analyses` on the way."""
    sfreq, rates = recording.info["sfreq"], imager.settings.analyses
    length = max(1, round(sfreq / max([1, *rates.values()])))
    done = 0
    for marker in sorted(recording.markers):
        imager.mark(*marker)
    for samples, timestamps in recording.chunks():
        for start in range(0, len(timestamps), length):  # Bounds how many maps are in memory.
            piece = slice(start, start + length)
            yield from imager.push(samples[:, piece], timestamps[piece])
            done += len(timestamps[piece])
            for name, rate in rates.items():
                if int(done * rate / sfreq) > int((done - len(timestamps[piece])) * rate / sfreq):
                    with suppress(NotReady):
                        analyses[name].append(imager.analyse(name))
            progress("Imaging", done / recording.n_samples)
    yield from imager.finish()


def _conditions(imager: Imager) -> dict[str, Any]:
    trials = imager.conditions
    maps = np.reshape([imager.condition_map(label) for label in trials], (len(trials), len(imager.positions)))
    return {
        "conditions": np.array(list(trials), str),
        "condition_trials": list(trials.values()),
        "condition_maps": maps,
    }


def _analyses(analyses: dict[str, list[Analysis]]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, results in analyses.items():
        arrays[f"{name}.maps"] = np.array([result.values for result in results])
        arrays[f"{name}.times"] = [result.timestamp for result in results]
        arrays[f"{name}.sources"] = source_rows([result.sources for result in results])
    return arrays
