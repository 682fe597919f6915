"""LabRecorder's XDF files."""

import itertools
import logging
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyxdf

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.input.description import read_description
from rtsource.input.events import Event, MarkerDecoder
from rtsource.input.xdf_chunks import XdfWalk
from rtsource.input.xdf_clocks import on_samples_time
from rtsource.input.xdf_intact import intact, survey
from rtsource.input.xdf_spool import Spool
from rtsource.input.xdf_streams import ambiguous, marker_streams, sample_streams
from rtsource.settings.stages import InputSettings

logging.getLogger("pyxdf").setLevel(logging.CRITICAL)  # Damage gets a note of our own.

_ANCHOR_SECONDS = 1.0


class _Load:
    """One pass of pyxdf, which keeps only the spools' anchors and the markers' events, and corrects their clocks."""

    def __init__(
        self, walk: XdfWalk, headers: dict[int, Element], sampled: list[int], marked: list[int], anchor: float
    ) -> None:
        self.spools = {key: Spool(int(headers[key].findtext("channel_count", "")), anchor) for key in sampled}
        self._decoders = {key: MarkerDecoder(headers[key]) for key in marked}
        self._writing: Spool | None = None
        self.events: dict[int, list[tuple[Event, Spool | None, int]]] = defaultdict(list)
        """Each with the spool that was being written at its place in the file, and that one's count then."""
        with intact(walk, {*sampled, *marked}) as file:
            # Smoothing the timestamps would hide gaps.
            streams, _ = pyxdf.load_xdf(file, on_chunk=self._on_chunk, dejitter_timestamps=False)
        self.streams = {stream["info"]["stream_id"]: stream for stream in streams}

    @property
    def has_samples_past_a_footer(self) -> bool:
        footers = {key: self.streams[key].get("footer", {}).get("info") or {} for key in self.spools}
        return any(
            self.spools[key].count > float(*info.get("sample_count") or ["inf"]) for key, info in footers.items()
        )

    def _on_chunk(self, values: Any, stamps: Floats, header: Any, key: int) -> tuple[Any, Floats, Any]:
        if len(stamps) and key in self.spools:
            self._writing = self.spools[key]
            stamps = self._writing.add(values, stamps)
        elif len(stamps):
            events = self._decoders[key].events(values, stamps)
            self.events[key] += [
                (event, self._writing, self._writing.count if self._writing else 0) for event in events
            ]
            stamps = np.array([event.time for event in events])
        return np.empty((len(stamps), 0)), stamps, header


class XdfReader:
    def __init__(self, path: Path, settings: InputSettings) -> None:
        walk = XdfWalk(path, resumes=True)
        headers, filled = survey(walk)
        sampled = sample_streams(headers, filled, settings.xdf_stream, path)
        marked = [key for key in marker_streams(headers, settings.markers) if key not in sampled]
        load = _Load(walk, headers, sampled, marked, _ANCHOR_SECONDS)
        if load.has_samples_past_a_footer:
            # Such a sample may have come with a wrong clock offset, which pyxdf drops if it sees every timestamp.
            load = _Load(walk, headers, sampled, marked, 0.0)
        self.declared = read_description(headers[sampled[0]])
        self.notes = [f"{path.name} is damaged or cut off; all that is whole in it is used."] if walk.is_torn else []
        self._join(load, path, headers[sampled[0]].findtext("name", ""))
        self.n_samples = sum(spool.count for spool in self._spools)
        self.markers = self._mend_steps()
        for key in marked:
            self.markers += self._events(load, key, headers[key].findtext("name", ""))
        if settings.markers and settings.markers not in (headers[key].findtext("name") for key in marked):
            self.notes.append(f"The file has no stream {settings.markers!r}, so all its marker streams are used.")

    def read(self, start: int, stop: int) -> tuple[Floats, Floats]:
        parts = []
        for spool in self._spools:
            if start < spool.count and stop > 0:
                parts.append(spool.read(max(start, 0), min(stop, spool.count)))
            start, stop = start - spool.count, stop - spool.count
        samples, times = zip(*parts, strict=True)
        return np.hstack(samples), np.hstack(times) - self._start

    def _join(self, load: _Load, path: Path, name: str) -> None:
        for key, spool in load.spools.items():
            if spool.failure:
                raise RtsourceError(
                    f"Cannot unpack {path} ({spool.failure.strerror}); set TMPDIR to a folder with room."
                )
            spool.settle(load.streams[key]["time_stamps"], self.declared.info["sfreq"])
        self._spools = sorted(
            (spool for spool in load.spools.values() if spool.count), key=lambda spool: spool.time_of(0)
        )
        if not self._spools:
            raise RtsourceError(f"The chosen stream in {path} has no samples; name another as xdf_stream.")
        if any(first.time_of(first.count) > then.time_of(0) for first, then in itertools.pairwise(self._spools)):
            raise ambiguous(path, [f"{name} #{key}" for key in load.spools])
        if len(self._spools) > 1:
            self.notes.append(f"The stream {name!r} was started {len(self._spools)} times; its parts are joined.")
        self._start = self._spools[0].time_of(0)

    def _mend_steps(self) -> list[Event]:
        """Samples may have been lost in a step, so each is a bad instant."""
        steps = [(spool.time_of(at) - self._start, fall) for spool in self._spools for at, fall in spool.steps]
        self._shifts = np.cumsum([0.0, *(fall for _, fall in steps)])
        if steps:
            more = f", and {len(steps) - 1} times more" if len(steps) > 1 else ""
            self.notes.append(
                f"The timestamps stepped back by {steps[0][1]:.2f} s at {steps[0][0]:.1f} s{more}; "
                "the times go on by the count of samples."
            )
        return [Event(time, "BAD_clock") for time, _ in steps]

    def _events(self, load: _Load, key: int, name: str) -> list[Event]:
        stamps = load.streams[key]["time_stamps"] - self._start
        found, last = load.events[key][: len(stamps)], self._spools[-1]
        written = [spool.time_of(count) if spool and count < spool.count else np.nan for _, spool, count in found]
        duration = last.time_of(last.count) - self._start
        times, guessed = on_samples_time(stamps, np.array(written) - self._start, self._shifts, duration)
        if guessed:
            self.notes.append(
                f"{guessed} markers of {name!r} are on another clock than the samples, so they are timed by their "
                "place in the file, to about half a second."
            )
        if lost := int(np.isnan(times).sum()):
            self.notes.append(
                f"{lost} of the {len(times)} markers of {name!r} lie far outside the samples' time, as on another "
                "clock, and nothing in the file relates the two; they are not used."
            )
        return [event._replace(time=float(at)) for (event, *_), at in zip(found, times, strict=True) if np.isfinite(at)]
