"""A run with a simulated participant, who has one steady source, and a stream that can come and go."""

from functools import cache

import mne
import numpy as np

from rtsource import Settings
from rtsource.formats.named_files import pack
from rtsource.formats.steering import Connect
from rtsource.input.channels import resolve
from rtsource.input.description import parse_description
from rtsource.run.run import Run
from simulators.describe import describe
from simulators.faults import Fault, Spoiled
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.synthetic import LEFT, at_rate, record
from simulators.systems import system_named

MOMENT_NAM = 30
TRUE_POWER = (1e-9 * MOMENT_NAM) ** 2 / 2
HAND = {"hand": {"center": LEFT, "radius": 0.015, "smoothing": 2}}
_LOOP_SECONDS = 60


def scenario(seed=0):
    return Scenario(sources=[{"name": "left", "position": LEFT, "moment_nam": MOMENT_NAM}], seed=seed)


def spoiled(system, seconds, *faults, sfreq=200):
    """Info and samples."""
    headset = Headset(at_rate(system_named(system), sfreq), scenario())
    return headset.info, record(Spoiled(headset, [Fault.parse(fault) for fault in faults]), seconds)[0]


def placed(system, sfreq, shift_mm):
    """With the head this far to the left in the helmet."""
    info = at_rate(system_named(system), sfreq).copy()
    if shift_mm:
        info["dev_head_t"]["trans"][0, 3] += shift_mm / 1000
    return info


@cache
def _loop(system, sfreq, shift_mm, seed):
    return record(Headset(placed(system, sfreq, shift_mm), scenario(seed)), _LOOP_SECONDS)[0]


class Rig:
    """`now` is the sender's clock."""

    def __init__(self, system="axial160", seed=0, **settings):
        self.run = Run(Settings(**{"grid": 12, "rate": 4, "regions": HAND, **settings}))
        self.now, self._elapsed, self._seed = 1000.0, 0.0, seed
        self.connect(system)

    def connect(self, system=None, sfreq=200, shift_mm=None, without=0, size=1.0):
        """`shift_mm` is a head position that the stream declares. It comes `without` its first few channels.

        `size` scales the positions that it declares.
        """
        if system or shift_mm is not None:
            self._declared_mm = self._true_mm = shift_mm or 0
        self.system, self.sfreq, self._rows = system or self.system, sfreq, slice(without, None)
        whole = placed(self.system, sfreq, self._declared_mm)
        self.info = mne.pick_info(whole, np.arange(len(whole.ch_names))[self._rows])
        for channel in self.info["chs"]:
            channel["loc"][:3] *= size
        description = describe("rig", self.info).as_xml()
        channels = resolve(parse_description(description), self.run.settings)
        origin = Connect(description=description, scales=channels.scales.tolist(), files=pack(self.run.settings))
        self._scales = channels.scales[:, None]
        self.run.connect(channels.info, origin=origin)

    def move_head(self, shift_mm):
        self._true_mm = shift_mm
        self.run.move_head(placed(self.system, self.sfreq, shift_mm)["dev_head_t"]["trans"])

    def new_participant(self, name=None):
        self._true_mm = self._declared_mm
        self.run.new_participant(name)

    def take(self, seconds):
        """The next samples, and their times."""
        loop, count = _loop(self.system, self.sfreq, self._true_mm, self._seed), round(seconds * self.sfreq)
        indices = (round(self._elapsed * self.sfreq) + np.arange(count)) % loop.shape[1]
        times = self.now + np.arange(count) / self.sfreq
        self.now, self._elapsed = self.now + seconds, self._elapsed + seconds
        return loop[self._rows, indices], times

    def feed(self, seconds, *faults, gain=1.0, newest_only=False):
        """The frames. A fault's time counts from now."""
        samples, times = self.take(seconds)
        (block,) = Spoiled(_Once(self.info, gain * samples), [Fault.parse(fault) for fault in faults]).blocks()
        as_sent = (block.samples / self._scales).astype(np.float32)
        return self.run.push(as_sent * self._scales, times, newest_only)


class _Once:
    def __init__(self, info, samples):
        self.info, self._samples = info, samples

    def blocks(self):
        yield self._samples, []
