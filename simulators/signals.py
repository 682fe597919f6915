"""Endless time courses, a block at a time."""

import numpy as np
from scipy import signal

from rtsource.arrays import Floats

_PHASE_DRIFT = 0.5  # Radians per root second: keeps two rhythms of one frequency apart in the long run.
_BURST_EDGE = 0.05  # Seconds in which a burst rises or falls by e.


class PinkNoise:
    """Unit variance, with power falling as 1/f^`exponent` from 1 Hz to a third of the sampling rate."""

    def __init__(self, count: int, sfreq: float, rng: np.random.Generator, exponent: float = 1.0) -> None:
        poles = 4.0 ** np.arange(int(np.log(sfreq / 3) / np.log(4)) + 1)
        zeros, poles = (np.exp(-2 * np.pi * corners / sfreq) for corners in (2**exponent * poles, poles))
        self._sections = signal.zpk2sos(zeros, poles, 1.0)
        response = signal.sosfreqz(self._sections, worN=16384)[1]
        self._sections[0, :3] /= np.sqrt(np.mean(np.abs(response) ** 2))
        self._state = np.zeros((len(self._sections), count, 2))
        self._rng = rng

    def read(self, length: int) -> Floats:
        white = self._rng.standard_normal((self._state.shape[1], length), dtype=np.float32)
        pink, self._state = signal.sosfilt(self._sections, white, zi=self._state)
        return pink


class Rhythms:
    """Sines of amplitude 1 whose phases wander."""

    def __init__(self, frequencies: list[float], sfreq: float, rng: np.random.Generator) -> None:
        self._steps = 2 * np.pi * np.array(frequencies)[:, None] / sfreq
        self._drift = _PHASE_DRIFT / np.sqrt(sfreq)
        self._phases = rng.uniform(0, 2 * np.pi, self._steps.shape)
        self._rng = rng

    def read(self, length: int) -> Floats:
        steps = self._steps + self._drift * self._rng.standard_normal((len(self._steps), length))
        phases = self._phases + np.cumsum(steps, axis=1)
        self._phases = phases[:, -1:] % (2 * np.pi)
        return np.sin(phases)


class Bursts:
    """Envelopes of mean square 1. Each is on for a share of the time, in bursts of random length; 1 is steady."""

    def __init__(self, shares: list[float], seconds: list[float], sfreq: float, rng: np.random.Generator) -> None:
        self._shares = np.array(shares)
        # The chances, for a sample, that a burst ends and that one starts.
        self._ending = (self._shares < 1) / (np.array(seconds) * sfreq)
        self._starting = self._ending * self._shares / np.maximum(1 - self._shares, 1e-9)
        self._on = rng.random(len(shares)) < self._shares
        self._power = self._on.astype(float)
        self._edge = 1 - np.exp(-1 / (_BURST_EDGE * sfreq))
        self._rng = rng

    def read(self, length: int) -> Floats:
        powers = np.ones((length, len(self._shares)))
        if self._ending.any():
            for power, draws in zip(powers, self._rng.random(powers.shape), strict=True):
                self._on ^= draws < np.where(self._on, self._ending, self._starting)
                self._power += self._edge * (self._on - self._power)
                power[:] = self._power
        return np.sqrt(powers / self._shares).T
