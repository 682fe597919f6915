"""What requests may change while running. The changes outlive a reconnection."""

import io
import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import mne

from rtsource.errors import NotFound, NotReady, RtsourceError
from rtsource.frames import Analysis, BaselineState
from rtsource.imager import Imager
from rtsource.imaging.methods import slow_method
from rtsource.input.clock import SenderClock
from rtsource.output import wire
from rtsource.service.background import in_background
from rtsource.service.status import StatusBoard
from rtsource.settings import Settings
from rtsource.settings.values import Transform

log = logging.getLogger(__name__)


class Controls:
    def __init__(self, settings: Settings, board: StatusBoard, on_change: Callable[[Settings], None]) -> None:
        self.settings = settings
        self.head_is_moving = False
        self.imager: Imager | None = None
        self.sender = SenderClock()
        self._board = board
        self._on_change = on_change
        self._changing = threading.RLock()
        self._carried_baseline: bytes | None = None

    def new_imager(self, info: mne.Info, progress: Callable[[float], None]) -> Imager:
        with self._changing:
            if self.imager:
                self._carried_baseline = self.baseline_file() if self.imager.baseline.seconds else None
                self.settings = self.settings.model_copy(update={"baseline": None})
            self.imager = None
        imager = Imager(info, self.settings, progress=progress)
        if self._carried_baseline:
            try:
                imager.load_baseline(io.BytesIO(self._carried_baseline))
            except RtsourceError as error:
                log.warning("The baseline was dropped. %s", error)
        self.imager = imager
        return imager

    def ready(self) -> Imager:
        if self.imager is None:
            raise NotReady(f"There is no head model yet. {self._board.detail}")
        return self.imager

    def status(self) -> wire.Status:
        imager = self.imager
        return self._board.status(self.settings, imager.baseline if imager else BaselineState())

    def is_healthy(self) -> bool:
        return self._board.is_healthy

    def update(self, **changes: Any) -> None:
        with self._changing:
            self.ready().update(**changes)
            self._remember(**changes)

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
        imager = self.ready()
        if self.head_is_moving:
            raise NotReady("The last head position is still being computed; send this one when that has answered.")
        self.head_is_moving = True
        try:
            await in_background(lambda: imager.move_head(device_to_head))
        finally:
            self.head_is_moving = False
        if imager is not self.imager:
            raise NotReady("The stream reconnected meanwhile; send the head position again.")
        with self._changing:
            self._remember(device_to_head=device_to_head)

    def analyse(self, method: str) -> Analysis:
        slow_method(method, self.settings)
        if self._board.state in ("waiting", "stalled"):
            raise NotReady(f"There are no fresh samples. {self._board.detail}")
        result = self.ready().analyse(method)
        return replace(result, timestamp=result.timestamp + self.sender.shift)

    def baseline_file(self) -> bytes:
        file = io.BytesIO()
        self.ready().save_baseline(file)
        return file.getvalue()

    def _remember(self, **changes: Any) -> None:
        self.settings = self.settings.changed(**changes)
        self._on_change(self.settings)
