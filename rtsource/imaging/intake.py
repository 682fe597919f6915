"""Cleans and filters the samples into the two windows."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.bands import MAIN, BandWindow, window_shapes
from rtsource.covariance.windows import ExponentialWindow, ShortWindow, SlidingWindow
from rtsource.imaging.following import HeadFollower
from rtsource.preprocessing.artifacts import ArtifactWatch, Severity
from rtsource.preprocessing.channels import ChannelWatch
from rtsource.preprocessing.eyes import EyeRemover
from rtsource.preprocessing.filters import CausalFilter, Rates, wide_band
from rtsource.preprocessing.projection import Projection
from rtsource.preprocessing.ring import Ring
from rtsource.preprocessing.spans import BadSpans
from rtsource.settings.stages import SignalSettings

_WARM = 2.0  # Independent samples a dimension at which the warm-up ends.
_SETTLING_SECONDS = 1.0  # Of the past that a new band filter runs through before its window.
_PIECE_SECONDS = 0.1  # The most that is judged clean or dirty as one.
_RECOVERY_SECONDS = 5.0
_LEAST_PAST_SECONDS = 0.25
FEWEST_USABLE = 6


class Piece(NamedTuple):
    """A few (channels, samples) at the working rate; `clean` ones went into the long window."""

    wide: Floats
    in_band: Floats
    reference: Floats
    times: Floats
    clean: bool
    has_eyes: bool = False
    """Whether a blink or a glance was taken out of them."""


def design_filters(settings: SignalSettings, rates: Rates) -> None:
    """The designs are remembered, so this spares `retune` most of its time."""
    ArtifactWatch(("eeg",), rates, settings.band)
    for shape in window_shapes(settings, rates).values():
        BandWindow(shape, 1)


class Intake:
    left: Projection
    """The samples are judged by what this leaves of them. Set it before the first `take`."""

    def __init__(
        self,
        kinds: tuple[str, ...],
        eye_distances: Floats | None,
        rates: Rates,
        settings: SignalSettings,
        marked_bad: BadSpans | None = None,
        tracker: HeadFollower | None = None,
    ) -> None:
        self._tracker, self._tones = tracker, tracker.tones if tracker else ()
        self._marked_bad = marked_bad or BadSpans()
        self._newest_time = -np.inf
        self._n_channels = count = len(kinds)
        self.rates = rates
        self._settings = settings
        self._short_length = window_shapes(settings, rates)[MAIN].length
        long_length = max(self._short_length, round(settings.long_window * rates.working))
        self.long = (SlidingWindow if settings.forgetting == "sliding" else ExponentialWindow)(count, long_length)
        self._beside = Ring(2, long_length)  # The times of the long window's samples, and the reference channel.
        self.latest = Ring(count, self._short_length + round(_SETTLING_SECONDS * rates.working))
        self.bands: dict[str, BandWindow] = {}
        self.channels = ChannelWatch(kinds, rates)
        self._artifacts = ArtifactWatch(kinds, rates, settings.band, self._tones)
        self._eyes = None
        if settings.clean and settings.remove_eyes and eye_distances is not None:
            self._eyes = EyeRemover(kinds, eye_distances, rates)
        self._piece = rates.decimation * max(1, min(long_length, int(_PIECE_SECONDS * rates.working)))
        # Long enough that cutting the window down to it brings no new warm-up.
        self._recovery = min(
            long_length, max(_RECOVERY_SECONDS * rates.working, _WARM * count / rates.independent_share)
        )
        self.cuts = 0
        """How often the long window's past has proved wrong. A returning channel shortens it too, but is no cut."""
        self._artifact_seen = dict.fromkeys(Severity, -np.inf)  # The last of each severity, as a count of `seen`.
        self.seen = 0
        """Working samples since the start."""
        self.pause: str | None = None
        """Why no map can be made just now."""
        self.retune(settings)
        self.restart(None)

    def retune(self, settings: SignalSettings) -> None:
        """Take other bands. Their windows are filled from the last samples, so no map is untrusted."""
        if settings.band != self._settings.band:
            past = self.long.ring.newest(min(self.long.held, self._artifacts.past_length))
            self._artifacts.retune(settings.band, past, self.left)
        self._settings = settings
        shapes = window_shapes(settings, self.rates)
        self.bands = {key: BandWindow(shape, self._n_channels) for key, shape in shapes.items()}
        for band in self.bands.values():
            band.add(self.latest.ordered())

    def restart(self, reason: str | None) -> None:
        """The next sample does not follow on the last. The long window stays: the head is the same."""
        sections = wide_band(self.rates, self._settings.mains, self._tones)
        self._wide_band, self._for_reference = (
            CausalFilter(sections, count, self.rates.decimation, from_first_sample=True)
            for count in (self._n_channels, 1)
        )
        for band in self.bands.values():
            band.restart()
        self._artifacts.restart()
        if self._eyes:
            self._eyes.restart()
        self._unbroken = 0
        self.pause = reason

    def explain_pause(self, reason: str) -> None:
        """It holds until a map can be made."""
        self.pause = reason

    @property
    def short(self) -> ShortWindow:
        return self.bands[MAIN].short

    @property
    def ready(self) -> bool:
        return self._unbroken >= self._short_length and self.long.held > 0

    @property
    def severity(self) -> Severity:
        """Of the worst artifact in the short window, by what shows outside the band."""
        recent = (severity for severity, seen in self._artifact_seen.items() if self.seen - seen < self._short_length)
        return max(recent, default=Severity.NONE)

    @property
    def is_marked_bad(self) -> bool:
        """Whether the short window touches such a span, even one that was marked only afterwards."""
        return self._marked_bad.touch(self._newest_time - self._settings.short_window, self._newest_time)

    @property
    def independent_samples(self) -> float:
        """In the long window."""
        return self.long.count * self.rates.independent_share

    def is_warming_up(self, rank: int) -> bool:
        return self.independent_samples < _WARM * rank and self.long.held < self.long.length

    def take(self, block: Floats, timestamp: float, spoiled: bool = False) -> list[Piece]:
        """`block` is a whole number of decimation steps that ends at `timestamp`.

        Its rows are the channels, and may end with a reference channel. If it is `spoiled`, up to a short window of it
        stays out of the long window.
        """
        step = self.rates.decimation
        times = timestamp - np.arange(block.shape[1] - 1, -1, -1) / self.rates.sfreq
        pieces = []
        for start in range(0, block.shape[1], self._piece):
            part, spoiled = slice(start, start + self._piece), spoiled and start < step * self._short_length
            if piece := self._take_piece(block[:, part], times[part][step - 1 :: step], spoiled):
                pieces.append(piece)
        if self.ready:
            self.pause = None
        return pieces

    def past(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Copies of the long window's newest samples, their times, and the reference channel."""
        times, reference = self._beside.newest(count)
        return self.long.ring.newest(count), times, reference

    def forget_past(self) -> None:
        """Keep just enough of the long window for the maps to go on."""
        self.cuts += self._keep_newest(max(1, round(_LEAST_PAST_SECONDS * self.rates.working)))

    def revise(self, pieces: list[Piece]) -> None:
        """Go by hindsight's verdict on these, which are all since the start."""
        self.long.keep_newest(0)
        self.cuts += 1
        seen = 0
        for piece in pieces:
            seen += len(piece.times)
            if piece.clean:
                self._admit(piece)
            else:
                self._artifact_seen[Severity.GROSS] = seen

    def _take_piece(self, raw: Floats, times: Floats, spoiled: bool) -> Piece | None:
        careful, untrusted = self._settings.clean, False
        raw, reference = raw[: self._n_channels], raw[self._n_channels :]
        if careful:
            raw, untrusted = self.channels.repair(raw)
            if self.channels.mostly_dead:
                if self._unbroken or not self.pause:
                    self.restart(
                        "Most channels are flat or NaN; check the amplifier, or list unused ones in bad_channels."
                    )
                return None

        wide, has_eyes = self._wide_band(raw), False
        if careful:
            self.channels.observe(wide)
        if self._tracker:  # Only now, since a changing mixture of the amplifiers' offsets would make steps.
            wide = self._tracker.steadied(wide)
        if self._eyes:
            unknown = not self._eyes.knows_a_field
            wide, before = self._eyes(wide, self.channels.usable, self.left, self.long), wide
            has_eyes = wide is not before and self._eyes.is_much(before - wide, wide)
            # The first blink is removed by a guess from its own start.
            untrusted |= unknown and self._eyes.knows_a_field
        self.latest.store(wide)
        in_band = [band.add(wide) for band in self.bands.values()]
        self.seen += len(times)
        self._unbroken += len(times)
        severity = self._artifacts.severity(raw, wide, self.channels.usable, self.left) if careful else Severity.NONE
        severity = Severity.GROSS if untrusted else severity
        self._artifact_seen[severity] = self.seen
        self._newest_time = times[-1]
        spoiled = spoiled or self._marked_bad.touch(times[0] - 1 / self.rates.working, times[-1])
        beside = self._for_reference(np.nan_to_num(reference, posinf=0, neginf=0))[0] if len(reference) else 0 * times
        piece = Piece(wide, in_band[0], beside, times, severity < Severity.GROSS and not spoiled, has_eyes)
        if piece.clean:
            self._admit(piece)
            if careful:
                self._mend(len(times))
        return piece

    def _admit(self, piece: Piece) -> None:
        self.long.add(piece.wide)
        self._beside.store(np.array([piece.times, piece.reference]))

    def _mend(self, admitted: int) -> None:
        """Take back recovered channels, and cut from the long window what should not be in it."""
        channels = self.channels
        if (clean := channels.take_back(admitted, round(self._recovery))) is not None:
            self._keep_newest(clean)
        if self._artifacts.has_poisoned(self.long, channels.usable, self.left):
            self.forget_past()
        if self._n_channels - len(channels.faults) < FEWEST_USABLE:
            self._unbroken, self.pause = 0, "Too few channels are left to image; check the sensors' contact."

    def _keep_newest(self, count: int) -> bool:
        if drops := count < self.long.held:
            self.long.keep_newest(count)
        return drops
