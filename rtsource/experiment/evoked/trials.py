"""Cuts trials from the raw samples. The engine's causal filters would delay and bend a response."""

from collections import Counter, deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from rtsource.arrays import Floats, Mask, Mixing
from rtsource.errors import NotFound, NotReady, some
from rtsource.experiment.evoked.average import Average
from rtsource.experiment.markers import LATEST_SECONDS
from rtsource.experiment.notes import Notes
from rtsource.frames import TrialCount
from rtsource.imaging.intake import Piece
from rtsource.imaging.steps import Step
from rtsource.kernels.samples import ABSURD
from rtsource.preprocessing.spans import BadSpans
from rtsource.sensors.array import SensorArray
from rtsource.settings.stages import EvokedSettings
from rtsource.settings.values import marker_label

_MOST_WAITING = 1000


class _Block(NamedTuple):
    samples: Floats
    end: float
    usable: Mask
    steadied: Mixing | None


class EvokedTrials:
    def __init__(self, settings: EvokedSettings, notes: Notes, marked_bad: BadSpans) -> None:
        self._notes, self._marked_bad = notes, marked_bad
        self._averages: dict[str, Average] = {}
        self._skipped: Counter[str] = Counter()
        self._waiting: list[tuple[float, str]] = []
        self._blocks: deque[_Block] = deque()
        self._spoiled: deque[Floats] = deque()  # Such pieces' times.
        self._judged_until = -np.inf
        self._array: SensorArray | None = None
        self._sfreq = 1.0
        self.configure(settings)

    def configure(self, settings: EvokedSettings) -> None:
        """Labels that stay keep their trials."""
        self._settings = settings
        self._as_asked = {marker_label(label): label for label in settings.evoked}
        self._averages = {label: own for label, own in self._averages.items() if label in settings.evoked}
        self._skipped = Counter({label: self._skipped[label] for label in settings.evoked})
        self._waiting = [trial for trial in self._waiting if trial[1] in settings.evoked]
        if not settings.evoked:
            self._blocks.clear()

    @property
    def counts(self) -> dict[str, TrialCount]:
        trials = {label: average.trials for label, average in self._averages.items()}
        return {label: TrialCount(trials.get(label, 0), self._skipped[label]) for label in self._settings.evoked}

    def average(self, label: str) -> Average:
        if label not in self._settings.evoked:
            raise NotFound(f"{label!r} is not averaged; add it to the setting evoked ({some(self.counts) or 'empty'}).")
        if label in self._averages:
            return self._averages[label]
        if skipped := self._skipped[label]:
            raise NotReady(
                f"All {skipped} trials of {label!r} touched an artifact, a blink or a break. "
                "If the stimulus itself makes an artifact, set clean = false."
            )
        raise NotReady(f"No trial of {label!r} is complete yet; wait for its markers.")

    def forget(self) -> None:
        self._averages, self._skipped, self._waiting = {}, Counter(), []

    def mark(self, time: float, label: str) -> None:
        if asked := self._as_asked.get(marker_label(label)):
            if len(self._waiting) < _MOST_WAITING:
                self._waiting.append((time, asked))
            else:
                self._skipped[asked] += 1

    def observe(self, step: Step, array: SensorArray) -> None:
        if not self._settings.evoked:
            return
        sfreq, old = step.basis.rates.sfreq, self._array
        if step.resumed:
            self.interrupt()
        if old and old is not array and not (old.names == array.names and array.is_like(old) and sfreq == self._sfreq):
            if self._averages:
                self._notes.say("evoked", "The evoked averages started over, since the channels or the rate changed.")
            self.forget()
        self._array, self._sfreq = array, sfreq
        end, (start, stop) = step.hop.timestamp, self._settings.evoked_window
        self._blocks.append(_Block(step.hop.block[: len(array.names)], end, step.usable, step.steadied))
        if not step.pieces:  # Most channels are dead.
            self._spoiled.append(np.array([end - step.hop.block.shape[1] / sfreq, end]))
        oldest = end - max(LATEST_SECONDS, stop) + start - len(self._low_pass) / sfreq - 1
        while self._blocks[0].end < oldest:
            self._blocks.popleft()
        while self._spoiled and self._spoiled[0][-1] < oldest:
            self._spoiled.popleft()
        if self._waiting:
            step.turn.left_over.append(self.close_trials)

    def interrupt(self) -> None:
        """The next block does not follow on the last."""
        self.close_trials(is_last=True)
        self._blocks.clear()
        self._spoiled.clear()

    def settle(self, piece: Piece) -> None:
        if self._settings.evoked:
            self._judged_until = float(piece.times[-1])
            if piece.has_eyes or not piece.clean:
                self._spoiled.append(piece.times)

    def close_trials(self, is_last: bool = False) -> None:
        """Those whose samples are all there. If no more are to come, the filter goes without its margin."""
        stop, margin = self._settings.evoked_window[1], len(self._low_pass) / 2 / self._sfreq
        reached = min(self._judged_until, self._blocks[-1].end - margin) if self._blocks else -np.inf
        # After a break, a marker may be for the samples that follow it.
        ready = self._blocks[-1].end + stop if is_last and self._blocks else reached
        due = [trial for trial in self._waiting if trial[0] + stop <= ready]
        self._waiting = [trial for trial in self._waiting if trial[0] + stop > ready]
        for time, label in due:
            if (found := self._trial(time)) is None:
                self._skipped[label] += 1
                continue
            bandwidth = min(self._settings.evoked_lowpass or np.inf, self._sfreq / 2)
            average = self._averages.get(label) or Average.empty(len(found[0]), self._offsets / self._sfreq, bandwidth)
            self._averages[label] = average.with_trial(*found)

    @property
    def _offsets(self) -> Floats:
        start, stop = (round(edge * self._sfreq) for edge in self._settings.evoked_window)
        return np.arange(min(start, -1), max(stop, 2) + 1.0)

    @property
    def _low_pass(self) -> Floats:
        return _zero_phase_filter(self._sfreq, self._settings.evoked_lowpass)

    def _trial(self, time: float) -> tuple[Floats, Mask] | None:
        """Filtered, and less its mean before the marker. None if it is spoiled or not whole."""
        offsets, margin, sfreq = self._offsets, len(self._low_pass) // 2, self._sfreq
        start, stop = time + offsets[[0, -1]] / sfreq
        reach = (margin + 1) / sfreq
        blocks = [
            own
            for own in self._blocks
            if own.end >= start - reach and own.end - own.samples.shape[1] / sfreq <= stop + reach
        ]
        is_spoiled = any(times[0] <= stop and times[-1] >= start for times in self._spoiled)
        if not blocks or is_spoiled or self._marked_bad.touch(start, stop):
            return None
        times = np.concatenate([own.end - np.arange(own.samples.shape[1])[::-1] / sfreq for own in blocks])
        first, last = (offsets[[0, -1]] + np.abs(times - time).argmin()).astype(int)
        if first < 0 or last >= len(times):
            return None
        padded = np.arange(first - margin, last + margin + 1).clip(0, len(times) - 1)
        samples = np.hstack([own.samples for own in blocks])[:, padded]
        usable = np.all([own.usable for own in blocks], axis=0)
        if not np.abs(samples[usable]).max(initial=0) < ABSURD:
            return None
        samples[~usable] = 0
        trial = signal.fftconvolve(samples - samples[:, [margin]], self._low_pass[None], "valid", axes=1)
        trial -= trial[:, offsets <= 0].mean(axis=1, keepdims=True)
        steadied = next(own for own in blocks if own.end >= (time + stop) / 2).steadied
        return steadied(trial) if steadied else trial, usable


@lru_cache
def _zero_phase_filter(sfreq: float, edge: float) -> Floats:
    """The one that MNE's `raw.filter(None, edge)` designs."""
    if not 0 < edge < 0.49 * sfreq:
        return np.ones(1)
    transition = min(max(edge / 4, 2.0), sfreq / 2 - edge)
    return signal.firwin(round(3.3 * sfreq / transition) | 1, edge + transition / 2, fs=sfreq)
