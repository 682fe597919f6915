"""Starts and stops a run's recordings, one at a time."""

import logging
import re
import threading
from datetime import datetime
from pathlib import Path

from rtsource.errors import NotFound, NotWritten, RtsourceError
from rtsource.formats.recording import Recorder
from rtsource.input import lsl
from rtsource.input.events import Event
from rtsource.output import wire
from rtsource.run.run import Run
from rtsource.service.outputs import Outputs

log = logging.getLogger(__name__)

# What leads out of the folder, hides a file, or names none on Windows.
_BAD_NAME = re.compile(r'[/\\:*?"<>|]|^[. ]|^(con|prn|aux|nul|com\d|lpt\d)\.', re.IGNORECASE)
_NONE = "Nothing is being recorded; POST /v1/recording starts a recording."


class Recordings:
    def __init__(self, run: Run, outputs: Outputs) -> None:
        if (outputs.record or outputs.record_samples) and not str(outputs.record).endswith(".xdf"):
            raise RtsourceError("A recording is an XDF file; give --record a name that ends in .xdf.")
        if outputs.record_folder and not outputs.record_folder.is_dir():
            raise RtsourceError(f"{outputs.record_folder} is no folder; make it, or give --record-folder another.")
        self._run = run
        self._folder = outputs.record_folder or (outputs.record.parent if outputs.record else Path())
        self._switching = threading.Lock()
        self._recorder: Recorder | None = None
        self._closing: Recorder | None = None
        if outputs.record:
            self._start(outputs.record, outputs.record_samples)

    @property
    def is_recording(self) -> bool:
        recorder = self._recorder
        return recorder is not None and recorder.error is None

    @property
    def notes(self) -> list[str]:
        recorder = self._recorder
        return [recorder.error] if recorder and recorder.error else []

    def state(self) -> wire.Recording:
        if (recorder := self._recorder) is None:
            raise NotFound(_NONE)
        return _state(recorder)

    def start(self, name: str | None, with_samples: bool) -> wire.Recording:
        """`name` is a file's in the folder for recordings."""
        path = self.path_of(name or f"run-{datetime.now():%Y%m%d-%H%M%S}")
        with self._switching:
            if self._recorder and self.is_recording:
                raise RtsourceError(f"{self._recorder.name!r} is being recorded; DELETE /v1/recording stops it first.")
            if self._recorder:
                self._stop(self._recorder)
            return _state(self._start(path, with_samples))

    def path_of(self, name: str) -> Path:
        """A request reaches no file outside the folder for recordings."""
        name = name if name.endswith(".xdf") else f"{name}.xdf"
        if _BAD_NAME.search(name) or not name.isprintable() or len(name.encode()) > 255:
            raise RtsourceError(f"{name!r} cannot name a recording; give a plain file name, with no folder.")
        return self._folder / name

    def stop(self) -> wire.Recording:
        """It returns once all is on the disk."""
        with self._switching:
            if (recorder := self._recorder) is None:
                raise NotFound(_NONE)
            self._stop(recorder)
        if recorder.error:
            raise NotWritten(recorder.error)
        return _state(recorder)

    def close(self) -> None:
        """At the exit, which must not wait for an engine that hangs."""
        for recorder in (self._closing, self._recorder):
            if recorder:
                recorder.close()

    def marker(self, marker: Event) -> None:
        if recorder := self._recorder:
            recorder.marker(marker.label, marker.time)

    def packet(self, packet: wire.Packet) -> None:
        """Call it while the run is undisturbed since it made the frame, so that frame and samples share a file."""
        if (recorder := self._recorder) and self._run.journal is recorder:
            recorder.frame(packet.frame, packet.summary)

    def _start(self, path: Path, with_samples: bool) -> Recorder:
        self._recorder = recorder = Recorder(path, with_samples, lsl.clock)
        self._run.start_journal(recorder)
        log.info("Recording to %s.", path)
        return recorder

    def _stop(self, recorder: Recorder) -> None:
        self._run.stop_journal()
        self._closing, self._recorder = recorder, None
        try:
            recorder.close()
        finally:
            self._closing = None


def _state(recorder: Recorder) -> wire.Recording:
    return wire.Recording(name=recorder.name, samples=recorder.with_samples, error=recorder.error)
