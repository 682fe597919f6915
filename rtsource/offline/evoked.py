"""Averages one label's trials in a recording, and writes their maps and components as a `maps.npz`."""

import logging
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.errors import RtsourceError, writing
from rtsource.experiment.evoked.maps import evoked_method
from rtsource.formats.maps import MapsWriter
from rtsource.frames import Analysis, Component, Frame, Quality
from rtsource.offline.image import pushes_of, workshop
from rtsource.offline.playback import Progress
from rtsource.settings import Settings

log = logging.getLogger(__name__)

_BETWEEN_MAPS = 0.01  # s


def write_evoked(
    path: Path,
    out: Path,
    settings: Settings,
    label: str,
    latencies: Sequence[float],
    width: float,
    n_components: int | None,
    progress: Progress,
) -> list[str]:
    """Returns an account. With `n_components`, MUCA runs too; 0 lets it count them."""
    if out.suffix != ".npz":
        raise RtsourceError(f"The maps are written as .npz; end {out.name} in that.")
    method = settings.method if "method" in settings.model_fields_set else "dspm"
    evoked_method(settings.model_copy(update={"method": method}))
    start, stop = settings.evoked_window
    if outside := [latency for latency in latencies if not start <= latency <= stop]:
        raise RtsourceError(
            f"The latency {outside[0]:g} lies outside evoked_window; give seconds from {start} to {stop}."
        )
    # The live maps are of no use here, so they get the quickest method.
    given: dict[str, Any] = {key: getattr(settings, key) for key in settings.model_fields_set - {"method"}} | {
        "evoked": [label]
    }
    with writing(out), workshop(out) as folder:
        (last,) = deque(pushes_of(path, Settings.load(**given), folder, progress, lambda entry: None), maxlen=1)
        run, writer, peaks = last.run, MapsWriter(folder), []
        for note in run.lasting_notes:
            log.warning(note)
        if run.missing_markers and not any(vars(run.evoked.counts()[label]).values()):
            raise RtsourceError(run.missing_markers)
        evoked = run.evoked.average(label)
        first, final = evoked.times[[0, -1]].tolist()
        for latency in latencies or np.linspace(first, final, 1 + round((final - first) / _BETWEEN_MAPS)):
            writer.add(_as_frame(result := run.evoked.map(label, latency, method, width)), run.source_space)
            peaks += [(peak.value, result.timestamp, peak.position) for peak in result.peaks[:1]]
        found = [] if n_components is None else run.evoked.components(label, n_components or None)
        arrays = {f"evoked.{key}": value for key, value in {**vars(evoked), "label": label}.items()}
        writer.write(folder / "maps.npz", further=arrays | _component_arrays(found))
        (folder / "maps.npz").replace(out)
    lines = [f"Wrote {writer.count} {method} maps to {out}."]
    lines.append(f"Trials: {evoked.trials} averaged, {run.evoked.counts()[label].skipped} skipped.")
    lines += [f"Highest: {value:.3g}, {_when_and_where(time, place)}." for value, time, place in sorted(peaks)[-1:]]
    for number, own in enumerate(found, start=1):
        peak = _when_and_where(evoked.times[np.abs(own.course).argmax()], own.source.position)
        lines.append(
            f"Component {number}: {1e9 * own.source.strength:.0f} nAm {peak}; a dipole fits {own.goodness:.0%}."
        )
    return lines + ["No component stands out of chance."] * (n_components is not None and not found)


def _when_and_where(latency: float, position: Sequence[float]) -> str:
    return f"at {1e3 * latency:.0f} ms and ({', '.join(f'{1e3 * own:.0f}' for own in position)}) mm"


def _as_frame(result: Analysis) -> Frame:
    shared = {key: value for key, value in vars(result).items() if key != "flags"}
    quality = Quality(result.flags, 0, 1.0, 0.0, {}, 0.0, 0.0, ())  # A file keeps only the flags.
    return Frame(seq=0, regions={}, pairs={}, course_rate=0.0, quality=quality, **shared)


def _component_arrays(found: list[Component]) -> dict[str, Any]:
    rows = [
        {key: value for key, value in (vars(own) | vars(own.source)).items() if key != "source"}
        | {"orientation": own.source.orientation or (np.nan,) * 3}
        for own in found
    ]
    return {f"components.{key}": np.array([row[key] for row in rows]) for key in (rows[0] if rows else ())}
