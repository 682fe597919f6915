"""What requests may do to the run."""

import io
import threading
from dataclasses import replace
from typing import Any

from rtsource.errors import NotFound, NotReady
from rtsource.formats.earlier_runs import plan_of
from rtsource.frames import Analysis, Atlas, ProtocolEvent, ProtocolState
from rtsource.head.subject_mri import SubjectMri
from rtsource.imaging.methods import slow_method
from rtsource.input import lsl
from rtsource.input.events import Event
from rtsource.output import wire
from rtsource.output.web.anatomy import anatomy_message
from rtsource.run.run import Run
from rtsource.service.background import in_background
from rtsource.service.events import Announcer
from rtsource.service.recordings import Recordings
from rtsource.service.status import StatusBoard
from rtsource.settings import Settings
from rtsource.settings.protocol import Protocol
from rtsource.settings.values import Transform, marker_label


class Controls:
    def __init__(self, run: Run, board: StatusBoard, recordings: Recordings, announcer: Announcer) -> None:
        self._announcer = announcer
        self._anatomy: tuple[SubjectMri | None, bytes] | None = None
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

    def protocol_state(self) -> ProtocolState:
        """The last frame's value is withdrawn with its map."""
        state = self._run.protocol_state
        if self._board.state in ("warming_up", "running") or state.state != "running" or state.withheld:
            return state
        return replace(state, value=None, threshold=None, level=None, reward=False, withheld="no_data")

    def use_protocol(self, given: Protocol | None) -> None:
        self.ready().protocol.use(plan_of(given, self._recordings.path_of) if given else None)

    def mark(self, label: str, timestamp: float | None, duration: float) -> ProtocolEvent:
        self.ready()
        marker = Event(lsl.clock() if timestamp is None else timestamp, marker_label(label), duration)
        self._announcer.mark(marker, is_posted=True)
        return ProtocolEvent(marker.time, "marker", marker.label)

    def atlas(self) -> Atlas:
        return self.ready().setup.finder.atlas()

    def anatomy(self) -> bytes:
        mri = self._run.setup.mri if self._run.is_connected else None
        if self._anatomy is None or self._anatomy[0] is not mri:
            self._anatomy = mri, anatomy_message(mri.resampled if mri else None)
        return self._anatomy[1]

    def baseline_file(self, in_use: bool) -> bytes:
        """Unless the one `in_use` is asked for, a new one is waited for."""
        run, file = self.ready(), io.BytesIO()
        if not in_use and (share := run.baseline.recording) is not None:
            raise NotReady(
                f"A new baseline is being recorded ({share:.0%} done); ask again, or add ?in_use=true for the old one."
            )
        run.save_baseline(file)
        return file.getvalue()
