"""Faults and artifacts on request. `docs/simulator.md` lists them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import mne
import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.errors import RtsourceError
from simulators.blocks import Block, Signal

# The kinds, with the seconds that each lasts unless told.
_SAMPLE_FAULTS = {"nan": 5.0, "flat": 5.0, "railed": 5.0, "noisy": 5.0, "blink": 0.3, "muscle": 0.5, "jump": np.inf}
_SENDER_FAULTS = {"gap": 0.5, "backward": 3.0, "silent": 3.0, "other-rate": 1.0, "other-channels": 1.0}

# Typical sizes of each sensor type's signal; the artifacts are multiples of these.
_SIGNAL = {"eeg": 4e-6, "mag": 1.5e-13, "grad": 4e-12}
_EYES, _TEMPLE = np.array([0.0, 0.09, 0.02]), np.array([0.09, 0.02, 0.03])
_EVERY_NTH_CHANNEL = 20


@dataclass(frozen=True)
class Fault:
    kind: str
    start: float
    duration: float

    @classmethod
    def parse(cls, text: str) -> Self:
        kinds = _SAMPLE_FAULTS | _SENDER_FAULTS
        parts = re.fullmatch(r"([a-z-]+)@(\d+\.?\d*)(?:\+(\d+\.?\d*))?", text.strip().lower())
        if not parts or parts[1] not in kinds:
            raise RtsourceError(
                f"The fault {text!r} is not understood; write KIND@START or KIND@START+SECONDS, "
                f"with one of {', '.join(kinds)}."
            )
        return cls(parts[1], float(parts[2]), float(parts[3] or kinds[parts[1]]))

    @property
    def is_of_the_sender(self) -> bool:
        return self.kind in _SENDER_FAULTS

    def covers(self, times: Floats) -> Mask:
        return (times >= self.start) & (times < self.start + self.duration)


class Spoiled:
    """A signal with the faults that lie in its samples. A channel fault hits every twentieth channel."""

    def __init__(self, signal: Signal, faults: Sequence[Fault]) -> None:
        self.info = signal.info
        self._signal = signal
        self._faults = [fault for fault in faults if fault.kind in _SAMPLE_FAULTS]
        self._size = np.array([[_SIGNAL.get(kind, 0.0)] for kind in self.info.get_channel_types()])
        self._hit = np.flatnonzero(self._size)[3::_EVERY_NTH_CHANNEL]
        self._rng = np.random.default_rng(0)

    def blocks(self) -> Iterator[Block]:
        start = 0
        for samples, markers in self._signal.blocks():
            times = (start + np.arange(samples.shape[1])) / self.info["sfreq"]
            start += len(times)
            for fault in self._faults:
                if (during := fault.covers(times)).any():
                    samples[:, during] = self._spoil(samples[:, during], fault, times[during] - fault.start)
            yield Block(samples, markers)

    def _spoil(self, samples: Floats, fault: Fault, elapsed: Floats) -> Floats:
        hit, size = self._hit, self._size
        match fault.kind:
            case "nan" | "flat" | "railed":
                samples[hit] = size[hit] * {"nan": np.nan, "flat": 0.0, "railed": 5000.0}[fault.kind]
            case "noisy":
                samples[hit] += 100 * size[hit] * self._rng.standard_normal(samples[hit].shape)
            case "jump":
                samples += 300 * size * np.random.default_rng(1).standard_normal(size.shape)
            case "blink":
                samples += 50 * size * self._near(_EYES) * np.sin(np.pi * elapsed / fault.duration) ** 2
            case "muscle":
                samples += 30 * size * self._near(_TEMPLE) * self._rng.standard_normal(len(elapsed))
        return samples

    def _near(self, place: Floats) -> Floats:
        """(channels, 1): 1 at the nearest sensor, falling off over centimetres."""
        positions = np.array([channel["loc"][:3] for channel in self.info["chs"]])
        meg = mne.pick_types(self.info, meg=True, exclude=())
        if self.info["dev_head_t"] is not None:
            positions[meg] = mne.transforms.apply_trans(self.info["dev_head_t"], positions[meg])
        distances = np.linalg.norm(np.nan_to_num(positions) - place, axis=1, keepdims=True)
        return np.exp(-(distances - distances.min()) / 0.04)
