"""Cleans and filters the samples into the two windows."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.imaging.artifacts import ArtifactWatch
from rtsource.imaging.channels import ChannelWatch
from rtsource.imaging.filters import CausalFilter, Rates, band_pass, wide_band
from rtsource.imaging.windows import Change, ExponentialWindow, ShortWindow, SlidingWindow
from rtsource.settings import Settings

WARM = 2.0  # Independent samples a dimension at which the warm-up ends.

_PIECE_SECONDS = 0.1  # The most that is judged clean or dirty as one.
_RECOVERY_SECONDS = 5.0
_AFTER_POISON_SECONDS = 0.25
_MOST_PENDING = 64  # Changed samples beyond which starting from scratch is cheaper than a step.
_FEWEST_USABLE = 6


class Intake:
    def __init__(self, kinds: tuple[str, ...], rates: Rates, settings: Settings) -> None:
        self._n_channels = count = len(kinds)
        self._rates = rates
        self._settings = settings
        short_length = max(2, round(settings.short_window * rates.working))
        long_length = max(short_length, round(settings.long_window * rates.working))
        self._sections = band_pass(settings.band, rates.working)
        self.short = ShortWindow(count, short_length, self._sections, settings.exact)
        self.long = (SlidingWindow if settings.forgetting == "sliding" else ExponentialWindow)(count, long_length)
        self.channels = ChannelWatch(kinds, rates)
        self._artifacts = ArtifactWatch(kinds, rates, settings.band)
        self._piece = rates.decimation * max(1, min(long_length, int(_PIECE_SECONDS * rates.working)))
        # Long enough that cutting the window down to it brings no new warm-up.
        self._recovery = min(
            long_length, max(_RECOVERY_SECONDS * rates.working, WARM * count / rates.independent_share)
        )
        self._changes: list[Change] | None = None
        self._since_artifact = np.inf
        self.seen = 0
        """Working samples since the start."""
        self.pause: str | None = None
        """Why no map can be made just now."""
        self.restart(None)

    def restart(self, reason: str | None) -> None:
        """The next sample does not follow on the last. The long window stays: the head is the same."""
        sections = wide_band(self._rates, self._settings.mains)
        self._wide_band = CausalFilter(sections, self._n_channels, self._rates.decimation, from_first_sample=True)
        self._in_band = CausalFilter(self._sections, self._n_channels)
        self._artifacts.restart()
        self._unbroken = 0
        self.pause = reason

    @property
    def ready(self) -> bool:
        return self._unbroken >= self.short.length and self.long.held > 0

    @property
    def holds_artifact(self) -> bool:
        """Whether the short window does."""
        return self._since_artifact < self.short.length

    def take(self, block: Floats) -> None:
        """`block` is (channels, samples), a whole number of decimation steps."""
        for start in range(0, block.shape[1], self._piece):
            piece = block[:, start : start + self._piece]
            if self._settings.clean:
                self._take_with_care(piece)
            else:
                self._admit(self._filter(piece))
        if self.ready:
            self.pause = None

    def pop_change(self) -> Change | None:
        """How the long window has moved since the last call; None if by too much to follow."""
        changes, self._changes = self._changes, []
        return None if changes is None else Change.joined(changes, self._n_channels)

    def _filter(self, raw: Floats) -> Floats:
        wide = self._wide_band(raw)
        self.short.add(self._in_band(wide))
        self.seen += wide.shape[1]
        self._unbroken += wide.shape[1]
        return wide

    def _admit(self, wide: Floats) -> None:
        change = self.long.add(wide)
        if change is None or self._changes is None:
            self._changes = None
        else:
            self._changes.append(change)
            if sum(len(change.signs) for change in self._changes) > _MOST_PENDING:
                self._changes = None

    def _take_with_care(self, raw: Floats) -> None:
        channels = self.channels
        raw, lost_sample = channels.repair(raw)
        if channels.mostly_dead:
            if self._unbroken or not self.pause:
                self.restart("Most channels are flat or NaN; check the amplifier, or list unused ones in bad_channels.")
            return
        wide = self._filter(raw)
        channels.observe(wide)
        self._since_artifact += wide.shape[1]
        if self._artifacts.sees_one(raw, wide, channels.usable) or lost_sample:
            self._since_artifact = 0
            return
        self._admit(wide)
        if (clean := channels.take_back(wide.shape[1], round(self._recovery))) is not None:
            self._keep_newest(clean)
        if self._artifacts.has_poisoned(self.long.scatter.diagonal() / self.long.count, channels.usable):
            self._keep_newest(round(_AFTER_POISON_SECONDS * self._rates.working))
        if self._n_channels - len(channels.faults) < _FEWEST_USABLE:
            self._unbroken, self.pause = 0, "Too few channels are left to image; check the sensors' contact."

    def _keep_newest(self, count: int) -> None:
        if count < self.long.held:
            self.long.keep_newest(count)
            self._changes = None
