"""What requests may change while running. The changes outlive a reconnection."""

import threading
from collections.abc import Callable
from typing import Any

import mne

from rtsource.errors import NotReady
from rtsource.output import wire
from rtsource.service.background import in_background
from rtsource.service.board import Board
from rtsource.service.imager import Imager
from rtsource.settings import Region, Settings, Transform


class Controls:
    def __init__(self, settings: Settings, board: Board) -> None:
        self.settings = settings
        self.head_is_moving = False
        self._board = board
        self._imager: Imager | None = None
        self._changing = threading.Lock()

    def new_imager(self, info: mne.Info, progress: Callable[[float], None]) -> Imager:
        with self._changing:
            self._imager = None
        imager = Imager(info, self.settings, progress=progress)
        with self._changing:
            imager.watch(self.settings.regions)  # One may have been removed meanwhile.
            self._imager = imager
        return imager

    def status(self) -> wire.Status:
        return self._board.status()

    def regions(self) -> dict[str, Region]:
        return self.settings.regions

    def set_region(self, name: str, region: Region | None) -> None:
        with self._changing:
            regions = {key: value for key, value in {**self.settings.regions, name: region}.items() if value}
            if region or self._imager:
                self._ready().watch(regions)
            self._remember(regions=regions)

    async def move_head(self, device_to_head: Transform) -> None:
        imager = self._ready()
        if self.head_is_moving:
            raise NotReady("The last head position is still being computed; send this one when that has answered.")
        self.head_is_moving = True
        try:
            await in_background(lambda: imager.move_head(device_to_head))
        finally:
            self.head_is_moving = False
        if imager is not self._imager:
            raise NotReady("The stream reconnected meanwhile; send the head position again.")
        self._remember(device_to_head=device_to_head)

    def _ready(self) -> Imager:
        if self._imager is None:
            raise NotReady(f"There is no head model yet. {self._board.detail}")
        return self._imager

    def _remember(self, **changes: Any) -> None:
        self.settings = self.settings.model_copy(update=changes)
