"""A simulated participant who learns from rewards, and knows nothing else of the protocol."""

import math
import threading

import numpy as np
import pylsl

from simulators.scenario import Learner

_TRYING_SECONDS = 0.5  # For which one way of trying lasts.
_CREDIT_SECONDS = 0.3  # A reward is put down to what was tried this long before.
_EXPECTING_SECONDS = 10.0  # Over which it comes to expect a rate of rewards.
_MOST_LEARNT = 0.9  # The amplitude grows or shrinks by 2.5 times at most.


class Learning:
    """The source's log amplitude is what has been learnt plus a random try. A reward keeps a little of that try.

    So rewards that follow the source pull it their way, and a sham's pull every way alike. Only rewards beyond those
    expected count, or a sham would send it wandering (the baseline of Williams' REINFORCE).
    """

    def __init__(self, learner: Learner, rng: np.random.Generator, rewarded: threading.Semaphore) -> None:
        self._learner, self._rng, self._rewarded = learner, rng, rewarded
        self._learnt = self._trying = self._credit = self._expected_rate = 0.0

    def gain(self, seconds: float) -> float:
        """For the next `seconds`."""
        kept = math.exp(-seconds / _TRYING_SECONDS)
        self._trying = kept * self._trying + self._learner.trying * math.sqrt(1 - kept**2) * self._rng.standard_normal()
        self._credit += -math.expm1(-seconds / _CREDIT_SECONDS) * (self._trying - self._credit)
        surprise = -self._expected_rate * seconds
        while self._rewarded.acquire(blocking=False):
            surprise += 1
        self._expected_rate += surprise / _EXPECTING_SECONDS
        self._learnt += self._learner.learning_rate * surprise * self._credit
        self._learnt = min(max(self._learnt, -_MOST_LEARNT), _MOST_LEARNT) * math.exp(-seconds / self._learner.memory)
        return math.exp(self._learnt + self._trying)


def hear_rewards(stream: str, rewarded: threading.Semaphore) -> None:
    """From a service's LSL events, until the process ends."""
    while True:
        for found in [found for found in pylsl.resolve_streams(1.0) if found.name() == stream][:1]:
            inlet = pylsl.StreamInlet(found, recover=False)
            try:
                while True:
                    if (inlet.pull_sample(1.0)[0] or [""])[0] == "reward":
                        rewarded.release()
            except (pylsl.util.LostError, pylsl.util.TimeoutError):
                pass
