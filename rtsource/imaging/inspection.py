"""Judges the intake's samples by what they do to the maps: as they come, and the first seconds in hindsight."""

import numpy as np

from rtsource.covariance.bands import MAIN, BandWindow
from rtsource.imaging.hindsight import Hindsight
from rtsource.imaging.intake import Intake, Piece
from rtsource.imaging.intrusions import IntrusionWatch, Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.turns import Turn
from rtsource.settings.stages import SignalSettings

_BLIND_SECONDS = 3.0  # Until the watches know what is usual.
_WINDOWS_TO_CATCH_UP = 8


class Inspection:
    def __init__(self, intake: Intake, settings: SignalSettings) -> None:
        self._intake = intake
        self._settings = settings
        self._watches: dict[tuple[float, float], IntrusionWatch] = {}
        self._blind_length = round(min(_BLIND_SECONDS, settings.long_window) * intake.rates.working)
        self._early: list[Piece] = []
        self.is_blind = settings.clean
        """Whether an artifact could still pass unseen."""
        self.verdicts = dict.fromkeys(intake.bands, Verdict())

    @property
    def spoils_samples(self) -> bool:
        """The intake finds most artifacts as they come. One inside a band shows only in the last verdict."""
        return any(verdict.gross and verdict.novelty for verdict in self.verdicts.values())

    def settled(self, pieces: list[Piece], lead: LeadField) -> list[Piece]:
        """The pieces whose `clean` is final by now: these, or all of the first seconds at once."""
        if not self.is_blind:
            return pieces
        self._early += pieces
        return self.look_back(lead) if self._intake.seen >= self._blind_length else []

    def look_back(self, lead: LeadField) -> list[Piece]:
        """End the blind time, if it has begun."""
        if not self._early:
            return []
        early, self._early, self.is_blind = self._early, [], False
        wide, intake = np.hstack([piece.wide for piece in early]), self._intake
        spoiled = Hindsight(len(wide), intake.rates.working, intake.bands[MAIN].band).spoiled(wide, lead)
        by_piece = np.split(spoiled, np.cumsum([len(piece.times) for piece in early[:-1]]))
        clean = [piece.clean and not mask.any() for piece, mask in zip(early, by_piece, strict=True)]
        if any(clean) and clean != [piece.clean for piece in early]:
            early = [piece._replace(clean=is_clean) for piece, is_clean in zip(early, clean, strict=True)]
            intake.revise(early)
        return early

    def forget_usual(self) -> None:
        """What was cut from the long window would count as usual here too."""
        self._watches = {}

    def judge(self, lead: LeadField, turn: Turn) -> None:
        """Renew the `verdicts`, for the bands that the intake has now."""
        intake = self._intake
        if intake.is_marked_bad or not (self._settings.clean and intake.ready):
            self.verdicts = dict.fromkeys(intake.bands, Verdict(gross=intake.is_marked_bad))
            return
        time, windows = intake.seen / intake.rates.working, {window.band: window for window in intake.bands.values()}
        self._watches = {band: self._watch_for(window, time, lead, turn) for band, window in windows.items()}
        by_band = {}
        for band, watch in self._watches.items():
            short = windows[band].short
            by_band[band] = watch.judge(short.factor(), short.whitened(watch.lead.whiten), time, intake.severity, turn)
        self.verdicts = {key: by_band[window.band] for key, window in intake.bands.items()}

    def _watch_for(self, window: BandWindow, time: float, lead: LeadField, turn: Turn) -> IntrusionWatch:
        """A returning channel's past is junk, so a new watch must learn. Until its turn, the old one does without."""
        if watch := self._watches.get(window.band):
            if watch.lead is lead or (watch.lead.is_within(lead) and not turn.take()):
                return watch
            if not (lead.usable & ~watch.lead.usable).any():
                watch.move_to(lead)
                return watch
        long, watch = self._intake.long, IntrusionWatch(lead, self._settings.short_window)
        past = long.ring.newest(min(long.held, (_WINDOWS_TO_CATCH_UP + 1) * window.short.length))
        watch.catch_up(window.factors_of(past), time)
        return watch
