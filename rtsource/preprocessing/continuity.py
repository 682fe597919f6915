"""Tells late samples from lost ones by their count, and finds a clock that stepped back or a rate that is wrong.

A sample's *lag* is its timestamp less its count times the period. A late packet raises the lag, and the burst behind
it brings the lag down again. Lost samples raise it for good.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from rtsource.arrays import Floats, Mask
from rtsource.kernels.samples import unevenness

_RATE_SECONDS = 5.0
_RATE_TOLERANCE = 0.1
_JITTER = 0.02  # Seconds of lag. Under this, timestamps are believed as they are.
_CATCHING_UP = 0.1  # Seconds a second by which a burst lowers the lag, at the least. No clock drifts so fast.
_LATEST = 10.0  # Seconds. No amplifier's buffer holds more.
# Seconds of samples that may pass with no sign of catching up: on a steady stream, and on one that has come in bursts.
_PATIENCE, _PATIENCE_WITH_BURSTS = 1.0, 2.0
_BURSTS_SECONDS = 60.0  # For which one burst is remembered.
_SLOWEST_PACE = 0.01  # Of the times that are given out, while the timestamps stand or fall.


class Stretch(NamedTuple):
    """Unbroken (channels, samples), their true times, and a sentence about the break before them, if there is one."""

    samples: Floats
    times: Floats
    interruption: str | None = None


@dataclass
class Tally:
    """`missing` seconds lie in the `breaks`, and `bridged` ones in the shorter `losses`. `latest` is in seconds too."""

    breaks: int = 0
    missing: float = 0.0
    losses: int = 0
    bridged: float = 0.0
    latest: float = 0.0


class _Timeline:
    """The true times of one unbroken run of samples: of a bursty stream, the lowest lag lately is the true one."""

    def __init__(self, period: float, max_gap: float, tally: Tally) -> None:
        self._period, self._max_gap, self._tally = period, max_gap, tally
        self._window = max(2, round(_PATIENCE_WITH_BURSTS / period))
        self._since_burst = np.inf  # In samples.
        self.restart()

    def restart(self) -> None:
        self.count = 0
        self.lag = np.nan
        """The newest sample's true one."""
        self._lags: Floats = np.empty(0)
        self._peak = self._newest = -np.inf

    @property
    def is_bursty(self) -> bool:
        return bool(self._since_burst * self._period < _BURSTS_SECONDS)

    def lags_of(self, stamps: Floats) -> Floats:
        """For the samples that come next."""
        return stamps - self._period * np.arange(self.count, self.count + len(stamps), dtype=float)

    def steps_back_to(self, stamp: float) -> bool:
        """If not, it ends a late stretch. The very first samples may have been one too."""
        fall = min(self.lag, self._lags.min()) - (stamp - self._period * self.count)
        return bool(fall > max(self._max_gap, _PATIENCE if self.count < self._window else 0.0))

    def times_of_late(self, stamps: Floats, lag: float) -> Floats:
        lags, self._since_burst = self.lags_of(stamps), 0
        self._remember(np.full(len(stamps), lag))
        return self._advance(stamps, lags, lags - lag)

    def times_of(self, stamps: Floats) -> Floats:
        lags = self.lags_of(stamps)
        is_bursty, lateness = self._bursty_at(lags), np.zeros(len(lags))
        if is_bursty.any():
            known = np.append(self._lags, lags)
            lowest = minimum_filter1d(known, self._window, mode="nearest", origin=(self._window - 1) // 2)
            lateness = is_bursty * np.minimum(lags - lowest[-len(lags) :], self._max_gap)
        self._remember(lags)
        return self._advance(stamps, lags, lateness)

    def times_of_even(self, stamps: Floats) -> Floats | None:
        """A short cut for `times_of`, if they follow on the last ones at nearly the period and no burst is about."""
        first, last, end = float(stamps[0]), float(stamps[-1]), self.count + len(stamps) - 1
        slowed = (1 - _CATCHING_UP) * self._period
        if self.is_bursty or not first > self._newest or self._peak - (first - slowed * self.count) > _JITTER:
            return None
        if first - self._newest > 1.5 * self._period + _JITTER:
            return None
        self._remember(self.lags_of(stamps))
        self._peak, self._since_burst = max(self._peak, last - slowed * end), self._since_burst + len(stamps)
        self.count, self.lag, self._newest = end + 1, last - self._period * end, last
        return stamps

    def _bursty_at(self, lags: Floats) -> Mask:
        index = np.arange(len(lags))
        raised = lags + _CATCHING_UP * self._period * (self.count + index)
        peaks = np.maximum(self._peak, np.maximum.accumulate(raised))
        since = index - np.maximum.accumulate(np.where(peaks - raised > _JITTER, index, -1 - self._since_burst))
        self._peak, self._since_burst = peaks[-1], since[-1]
        return since * self._period < _BURSTS_SECONDS

    def _remember(self, lags: Floats) -> None:
        self._lags = np.concatenate([self._lags, lags])[-self._window :]

    def _advance(self, stamps: Floats, lags: Floats, lateness: Floats) -> Floats:
        times = stamps - lateness
        steps = np.diff(times, prepend=self._newest if self.count else times[0] - self._period)
        if steps.min() <= 0:
            pace = _SLOWEST_PACE * self._period * np.arange(1, len(times) + 1)
            times = np.maximum(self._newest, np.maximum.accumulate(times - pace)) + pace
        if len(lost := steps[steps > 1.5 * self._period + _JITTER]):
            self._tally.losses += len(lost)
            self._tally.bridged += float((lost - self._period).sum())
        self._tally.latest = max(self._tally.latest, float(lateness.max()))
        self.count, self.lag, self._newest = self.count + len(times), float(lags[-1] - lateness[-1]), times[-1]
        return times


class Continuity:
    """Losses of up to `max_gap` seconds are bridged. After a longer jump, samples wait for their count to tell."""

    def __init__(self, sfreq: float, max_gap: float, tally: Tally | None = None) -> None:
        self._period, self._max_gap = 1 / sfreq, max_gap
        self._tally = tally or Tally()
        self._timeline = _Timeline(self._period, max_gap, self._tally)
        self._waiting: tuple[Floats, Floats] | None = None
        self._previous = np.nan  # The last timestamp that is not waiting.
        self._rate_since: Floats | None = None
        self._rate_count = 0
        self.rate_note: str | None = None
        self.doubt: str | None = None
        """A sentence, while samples wait that look lost rather than late."""

    def take(self, samples: Floats, stamps: Floats, is_last: bool = False) -> list[Stretch]:
        """All that can be told by now, in order. After the last samples, nothing waits."""
        if self._waiting:
            samples, stamps = np.concatenate([self._waiting[0].T, samples.T]).T, np.append(self._waiting[1], stamps)
        self._waiting = self.doubt = None
        if self._are_even(stamps) and (times := self._timeline.times_of_even(stamps)) is not None:
            self._judge_rate(times, stamps)
            self._previous = stamps[-1]
            return [Stretch(samples, times)]
        steps = np.diff(stamps, prepend=self._previous) - self._period
        jumps = np.flatnonzero(np.abs(steps) > self._max_gap)
        stretches, start = [], 0
        while start < len(stamps):
            verdict = self._explain(stamps[start:], steps[start], is_last) if start in jumps else (0, None, np.nan)
            if verdict is None:
                self._waiting = samples[:, start:].copy(), stamps[start:]
                break
            n_late, interruption, lag = verdict
            if n_late:
                times = self._timeline.times_of_late(stamps[start : start + n_late], lag)
            else:
                times = self._timeline.times_of(stamps[start : min(jumps[jumps > start], default=len(stamps))])
            stretches.append(Stretch(samples[:, start : start + len(times)], times, interruption))
            self._judge_rate(times, stamps[start : start + len(times)])
            start += len(times)
            self._previous = stamps[start - 1]
        return stretches

    def _are_even(self, stamps: Floats) -> bool:
        if not (len(stamps) and abs(stamps[0] - self._previous - self._period) <= self._max_gap):
            return False
        most = min(_CATCHING_UP * self._period, self._max_gap)
        return unevenness(np.ascontiguousarray(stamps, float), self._period) < most

    def _explain(self, stamps: Floats, step: float, is_last: bool) -> tuple[int, str | None, float] | None:
        """Of the samples from a jump on: how many are late, the break if it is one, and the true lag. None to wait."""
        timeline = self._timeline
        if step < 0:
            is_break = timeline.steps_back_to(stamps[0])
            return 0, self._break(f"The timestamps stepped back by {-step:.2f} s", 0.0) if is_break else None, np.nan
        patience = round((_PATIENCE_WITH_BURSTS if timeline.is_bursty else _PATIENCE) / self._period) or 1
        stamps = stamps[: 1 if step > _LATEST else round(patience * (2 + 2 * _LATEST / _CATCHING_UP))]
        excess = np.minimum.accumulate(timeline.lags_of(stamps)) - timeline.lag
        gains = excess[:-patience] - excess[patience:]
        given_up = np.append(np.flatnonzero(gains < _CATCHING_UP * patience * self._period) + patience, len(stamps))[0]
        if len(caught_up := np.flatnonzero(excess[: given_up + 1] <= self._max_gap)):
            return int(caught_up[0]), None, timeline.lag
        excess = excess[: given_up + 1]
        missing = f"{min(step, excess[-1]):.2f} s of samples are missing"
        if given_up == len(stamps) and not (is_last or step > _LATEST):
            quiet = self._period * np.sum(excess < excess[-1] + _JITTER)
            if quiet > (0.75 if timeline.is_bursty else 0.1):  # Else every late packet would withdraw the map.
                self.doubt = f"{missing}, unless they are only late; maps resume within a second or two."
            return None
        n_late = int(np.sum(excess > excess[-1] + _JITTER))
        lag = timeline.lag + excess[-1] + self._period * timeline.count  # By the count that starts anew.
        return n_late, self._break(missing, float(excess[-1])), lag

    def _break(self, what: str, missing: float) -> str:
        self._timeline.restart()
        self._tally.breaks += 1
        self._tally.missing += missing
        self._rate_since = None
        return f"{what}; maps resume when the short window has filled again."

    def _judge_rate(self, times: Floats, stamps: Floats) -> None:
        """Late packets bend the timestamps, and a wrong rate the true times, so it takes both."""
        if self._rate_since is None:
            self._rate_since, self._rate_count = np.array([times[0], stamps[0]]) - self._period, 0
        self._rate_count += len(times)
        if self._rate_count * self._period < _RATE_SECONDS:
            return
        ends = np.array([times[-1], stamps[-1]])
        by_times, rate = self._rate_count / np.maximum(ends - self._rate_since, 1e-9)
        self._rate_since, self._rate_count = ends, 0
        if min(abs(by_times * self._period - 1), abs(rate * self._period - 1)) <= _RATE_TOLERANCE:
            self.rate_note = None
        elif self.rate_note is None:
            self.rate_note = (
                f"Samples come at {rate:.0f} Hz, not the declared {1 / self._period:g} Hz: either many are lost, or "
                "the band is wrong. Check the link and the sender."
            )
