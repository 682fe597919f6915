"""What requests may do to the run."""

import io
import threading
from typing import Any

from rtsource.errors import NotFound, NotReady
from rtsource.frames import Analysis
from rtsource.imaging.methods import slow_method
from rtsource.output import wire
from rtsource.run.run import Run
from rtsource.service.background import in_background
from rtsource.service.recordings import Recordings
from rtsource.service.status import StatusBoard
from rtsource.settings import Settings
from rtsource.settings.values import Transform


class Controls:
    def __init__(self, run: Run, board: StatusBoard, recordings: Recordings) -> None:
        self._run = run
        self._board = board
        self._recordings = recordings
        self._changing = threading.RLock()
        self._is_moving_head = False

    @property
    def settings(self) -> Settings:
        return self._run.settings

    def ready(self) -> Run:
        if not self._run.is_connected:
            raise NotReady(f"There is no head model yet. {self._board.detail}")
        return self._run

    def status(self) -> wire.Status:
        run, recordings = self._run, self._recordings
        return self._board.status(
            run.settings, run.baseline, run.participant, recordings.is_recording, [*run.notes, *recordings.notes]
        )

    def is_healthy(self) -> bool:
        return self._board.is_healthy

    def update(self, **changes: Any) -> None:
        with self._changing:
            self.ready().update(**changes)

    def set_entry(self, setting: str, name: str, value: Any) -> None:
        """Set one of the regions or pairs, or remove it with None."""
        with self._changing:
            entries = dict(getattr(self.settings, setting))
            if value is not None:
                entries[name] = value
            elif entries.pop(name, None) is None:
                raise NotFound(f"None of the {setting} is named {name!r}; GET /v1/{setting} lists them.")
            self.update(**{setting: entries})

    async def move_head(self, device_to_head: Transform) -> None:
        run = self.ready()
        if self._is_moving_head:
            raise NotReady("The last head position is still being computed; send this one when that has answered.")
        self._is_moving_head = True
        try:
            await in_background(lambda: run.move_head(device_to_head))
        finally:
            self._is_moving_head = False

    async def new_participant(self, name: str | None) -> None:
        await in_background(lambda: self._run.new_participant(name))

    async def start_recording(self, name: str | None, with_samples: bool) -> wire.Recording:
        return await in_background(lambda: self._recordings.start(name, with_samples))

    async def stop_recording(self) -> wire.Recording:
        return await in_background(self._recordings.stop)

    def recording(self) -> wire.Recording:
        return self._recordings.state()

    def analyse(self, method: str) -> Analysis:
        slow_method(method, self.settings)
        if self._board.state in ("waiting", "stalled"):
            raise NotReady(f"There are no fresh samples. {self._board.detail}")
        return self.ready().analyse(method)

    def baseline_file(self, in_use: bool) -> bytes:
        """Unless the one `in_use` is asked for, a new one is waited for."""
        run, file = self.ready(), io.BytesIO()
        if not in_use and (share := run.baseline.recording) is not None:
            raise NotReady(
                f"A new baseline is being recorded ({share:.0%} done); ask again, or add ?in_use=true for the old one."
            )
        run.save_baseline(file)
        return file.getvalue()
