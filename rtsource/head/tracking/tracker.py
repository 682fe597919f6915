"""One connection's head tracking, hop by hop. It counts time in samples, so a replay does the same."""

import numpy as np

from rtsource.arrays import Floats, Mask, Mixing
from rtsource.frames import HeadState
from rtsource.head.model import HeadModel
from rtsource.head.tracking import ctf
from rtsource.head.tracking.coil_signals import CoilSignals
from rtsource.head.tracking.compensation import Compensation
from rtsource.head.tracking.given import GivenPositions
from rtsource.head.tracking.helmet import Helmet
from rtsource.head.tracking.plan import Tracking
from rtsource.head.tracking.poses import Fit, NoFit, between
from rtsource.sensors.array import SAME_PLACE, cortex_movement

_BETWEEN_FITS = 0.1  # s, also while the head keeps still: a nod starts at several centimetres a second.
_AHEAD = 0.03  # s from a fit to the middle of the filtered samples that it will serve.
_LOST_AFTER = 0.6  # s without a fit. A quick movement smears the coils' fields for less.
_WORTH_FOLLOWING = 0.0007  # m
_JUMP, _FURTHEST = 0.01, 0.04  # m: between two fits, and from home. Beyond them, the maps are in doubt.


class Tracker:
    """`imaging/following.py` says what the engine expects of it."""

    def __init__(
        self, tracking: Tracking, head: HeadModel, sfreq: float, mains: tuple[float, ...], streamed: GivenPositions
    ) -> None:
        self.tones, self.n_rows = tracking.tones, len(tracking.rows)
        self._tracking, self._sfreq = tracking, sfreq
        self._given = (tracking.from_file or streamed) if tracking.is_given else None
        self._helmet = Helmet(head.sensors, is_rough=True)  # Only the difference between two positions counts.
        self._signals: CoilSignals | None = None
        if tracking.coils is not None and not tracking.rows:
            home = head.sensors.info["dev_head_t"]["trans"]
            self._signals = CoilSignals(
                Helmet(head.sensors), sfreq, self.tones, mains, tracking.coils, tracking.tolerance, home
            )
        self._blocks: list[Floats] = []
        self._seconds = self._timestamp = self._found_at = self._hop_seconds = 0.0
        self._tried_at = self._lost_at = self._jumped_at = -np.inf
        self._fit: Fit | None = None
        self._state = HeadState()
        self._aim: Floats = np.eye(4)  # The position for the samples to come.
        self._trouble = NoFit("there are too few samples; wait")
        self._view: Mixing = _unchanged
        self.steadied: Mixing = _unchanged
        self.move_home(head)

    def move_home(self, head: HeadModel) -> None:
        """To the position of this model's lead field."""
        self._home = self._followed = head.sensors.info["dev_head_t"]["trans"]
        self._compensation = Compensation(self._helmet, head.space.positions, self._home)
        self._follow(again=True)

    def look_through(self, usable: Mask, projected: Floats) -> None:
        self._view = self._helmet.view(usable, projected)
        self._follow(again=True)

    def interrupt(self) -> None:
        self._blocks = []

    def take(self, block: Floats, timestamp: float) -> bool:
        self._hop_seconds = block.shape[1] / self._sfreq
        self._seconds, self._timestamp = self._seconds + self._hop_seconds, timestamp
        if self.is_lost:
            self._lost_at = self._seconds
        self._blocks.append(block)
        length = self._signals.length if self._signals else 1
        while sum(own.shape[1] for own in self._blocks[1:]) >= length:
            del self._blocks[0]
        is_enough = sum(own.shape[1] for own in self._blocks) >= length
        return is_enough and self._seconds - self._tried_at > _BETWEEN_FITS - 1e-9

    def renew(self) -> bool:
        self._tried_at = self._seconds
        if isinstance(fit := self._found(), NoFit):
            self._trouble = fit
            return False
        last, since, self._fit, self._found_at = self._fit, self._seconds - self._found_at, fit, self._seconds
        if fit is last and self._aim is fit.device_to_head:
            return False
        jump = cortex_movement(fit.device_to_head, last.device_to_head if last else self._home)
        if last and jump > _JUMP:
            self._jumped_at = self._seconds
        self._aim = fit.device_to_head
        if self._signals and last and jump > _WORTH_FOLLOWING and since < 3 * _BETWEEN_FITS:
            # The tones tell where the head was in the middle of their window, so it is taken to go on as it did.
            lag = self._signals.length / self._sfreq / 2 + _AHEAD
            self._aim = between(last.device_to_head, fit.device_to_head, 1 + min(1.0, lag / since))
        self._follow()
        return last is None and self._lost_at > 0 and jump > SAME_PLACE

    @property
    def is_lost(self) -> bool:
        return self._seconds - self._found_at > _LOST_AFTER + self._hop_seconds

    @property
    def spoils_samples(self) -> bool:
        """If the head was never found, the samples count as they do without tracking."""
        return self.is_lost and self._fit is not None

    @property
    def notes(self) -> list[str]:
        if self.is_lost:
            return [f"The head's position is lost, since {self._trouble.reason}."]
        far = f"The head is over {100 * _FURTHEST:g} cm from its place; seat it again, or give its new position."
        return [far] if (self._state.displacement or 0) > _FURTHEST else []

    @property
    def state(self) -> HeadState:
        return HeadState() if self.is_lost else self._state

    def flags(self, window: float) -> tuple[str, ...]:
        is_far = self._seconds - self._jumped_at < window or (self.state.displacement or 0) > _FURTHEST
        return ("head_lost",) * (self._seconds - self._lost_at < window) + ("head_moved",) * is_far

    def _found(self) -> Fit | NoFit:
        if self._given:
            return self._given.at(self._timestamp + _AHEAD)
        if self._signals:
            return self._signals.fit(self._blocks, self._view)
        assert self._tracking.coils is not None
        return ctf.fit_channels(self._blocks[-1][-self.n_rows :, -1], self._tracking.coils)

    def _follow(self, again: bool = False) -> None:
        if not self._fit:
            return
        pose, goodness = self._fit
        self._state = HeadState(cortex_movement(pose, self._home), goodness, tuple(map(tuple, pose.tolist())))
        if again or cortex_movement(self._aim, self._followed) > _WORTH_FOLLOWING:
            self._followed, self.steadied = self._aim, self._compensation.steadying(self._aim, self._view)


def _unchanged(samples: Floats) -> Floats:
    return samples
