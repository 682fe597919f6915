"""A simulated head: the scenario's sources over background dipoles, sensor noise and mains."""

import itertools
import json
import threading
from collections.abc import Iterator, Sequence
from typing import Self

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats
from simulators.blocks import Block, Marker
from simulators.learner import Learning
from simulators.moving_head import MovingHead, with_coils
from simulators.resting import resting_sources
from simulators.scenario import Phase, Scenario, SimulatedSource, load_scenario
from simulators.signals import Bursts, PinkNoise, Rhythms
from simulators.systems import HEAD_CENTER, HEAD_RADIUS, dipole_fields, system_named

_BLOCK_SECONDS = 0.02  # Short, so that making one never delays a sample for long.
_PATH_STEPS = 100
_SLOPES = 5  # Among the background dipoles, if theirs differ.
_MOVING_MARKER_BLOCKS = 25
_NOISE_DENSITY = {"mag": 3e-15, "grad": 3e-13, "eeg": 3e-8, "emg": 2e-6}  # Per root hertz.
_EMG_VOLTS_PER_AMPERE_METRE = 1e3
_OPM_NOISE_DENSITY = 15e-15
_MAINS_OVER_DENSITY = 200.0


class Headset:
    def __init__(self, info: mne.Info, scenario: Scenario) -> None:
        if scenario.emg is not None:
            info = _with_emg(info)
        if scenario.head:
            info = with_coils(info, scenario.head)
        self.info = info
        self._scenario = scenario
        self.learner = scenario.learner
        self.rewarded = threading.Semaphore(0)
        """Release it for each reward."""
        rng = np.random.default_rng([scenario.seed, 0])
        self._paths = [_path(source) for source in scenario.sources]
        positions, orientations = _background(scenario.noise.dipoles, rng)
        positions = np.vstack([*self._paths, positions])
        orientations = np.vstack([*map(_orientations, scenario.sources, self._paths), orientations])
        fields = dipole_fields(info, positions, orientations)
        *self._fields, background = np.split(fields, np.cumsum([len(path) for path in self._paths], dtype=int), axis=1)
        self._background = 1e-9 * scenario.noise.dipole_nam * background
        for source, fields in zip(scenario.sources, self._fields, strict=True):
            if source.name == scenario.emg:
                fields[-1] = _EMG_VOLTS_PER_AMPERE_METRE
        self._resting = resting_sources(scenario.noise.resting_nam)
        self._resting_fields = source_fields(info, self._resting)
        self.moving_head = None
        if scenario.head:
            positions = np.vstack([positions, *map(_path, self._resting)])
            orientations = np.vstack([orientations, *(_orientations(own, _path(own)) for own in self._resting)])
            self.moving_head = MovingHead(info, scenario.head, positions, orientations)
        density = _noise_density(info)
        self._sensor_noise = scenario.noise.sensors * np.sqrt(info["sfreq"] / 2) * density
        self._mains = scenario.noise.mains * _MAINS_OVER_DENSITY * density * rng.standard_normal(density.shape)

    @classmethod
    def named(cls, system: str | None, scenario: str | None) -> Self:
        return cls(system_named(system or "vectorview"), load_scenario(scenario or "motor"))

    def blocks(self) -> Iterator[Block]:
        scenario, sfreq = self._scenario, self.info["sfreq"]
        rng = np.random.default_rng([scenario.seed, 1])
        spread, dipoles = scenario.noise.slope_spread, np.arange(scenario.noise.dipoles)
        exponents = np.linspace(1 - spread, 1 + spread, _SLOPES if spread else 1)
        groups = zip(np.array_split(dipoles, len(exponents)), exponents, strict=True)
        noises = [PinkNoise(len(group), sfreq, rng, exponent) for group, exponent in groups if len(group)]
        rhythms = Rhythms([source.frequency for source in scenario.sources], sfreq, rng)
        # With a generator of their own, so that they leave the rest of a seed's samples as they are.
        others = np.random.default_rng([scenario.seed, 2])
        bursts, resting_bursts = (_bursts(sources, sfreq, others) for sources in (scenario.sources, self._resting))
        resting = Rhythms([source.frequency for source in self._resting], sfreq, others)
        moving = any(source.moves_to for source in scenario.sources)
        learner = scenario.learner
        learning = learner and Learning(learner, np.random.default_rng([scenario.seed, 3]), self.rewarded)
        learns = [learner is not None and source.name == learner.source for source in scenario.sources]
        trial_sizes = np.random.default_rng([scenario.seed, 4])
        length, start = max(1, round(_BLOCK_SECONDS * sfreq)), 0
        for phase in itertools.cycle(scenario.phases):
            moments = [1e-9 * source.moment_nam * phase.gains.get(source.name, 1.0) for source in scenario.sources]
            sizes = trial_sizes.standard_normal(len(scenario.sources))
            for index in range(round(phase.duration * sfreq / length)):
                times = (start + np.arange(length)) / sfreq
                start += length
                background, at_rest = np.vstack([noise.read(length) for noise in noises]), np.empty((0, length))
                samples = self._background @ background
                if self._resting:
                    samples += self._resting_fields @ (at_rest := resting.read(length) * resting_bursts.read(length))
                samples += self._sensor_noise * rng.standard_normal(samples.shape, dtype=np.float32)
                samples += self._mains * np.sin(2 * np.pi * scenario.noise.mains_hz * times)
                steps = [_step_at(source, times[0]) for source in scenario.sources]
                courses = self._correlated(rhythms.read(length) * bursts.read(length))
                for course, source, size in zip(courses, scenario.sources, sizes, strict=True):
                    if response := source.response:
                        since = (index * length + np.arange(length)) / sfreq - response.latency
                        course[:] = (1 + response.variation * size) * np.exp(-0.5 * (since / response.width) ** 2)
                if learning:
                    courses[learns] *= learning.gain(length / sfreq)
                for fields, step, moment, course in zip(self._fields, steps, moments, courses, strict=True):
                    samples += np.outer(fields[:, step], moment * course)
                if self.moving_head:
                    own = self._moments(steps, np.reshape(moments, (-1, 1)) * courses, background, at_rest)
                    samples += self.moving_head.added(own, times)
                due = index == 0 or (moving and index % _MOVING_MARKER_BLOCKS == 0)
                yield Block(samples, [self._marker(phase, steps, moments)] if due else [])

    def _moments(self, steps: list[int], sources: Floats, background: Floats, resting: Floats) -> Floats:
        """(dipoles, samples) in A m, of every step of every source's path, the background and the resting rhythms."""
        paths = (
            np.outer(np.arange(len(path)) == at, own) for path, at, own in zip(self._paths, steps, sources, strict=True)
        )
        sizes = np.reshape([1e-9 * source.moment_nam for source in self._resting], (-1, 1))
        return np.vstack([*paths, 1e-9 * self._scenario.noise.dipole_nam * background, sizes * resting])

    def _correlated(self, courses: Floats) -> Floats:
        names = [source.name for source in self._scenario.sources]
        for index, source in enumerate(self._scenario.sources):
            if source.correlated_with is not None:
                shared = source.correlation * courses[names.index(source.correlated_with)]
                courses[index] = shared + np.sqrt(1 - source.correlation**2) * courses[index]
        return courses

    def _marker(self, phase: Phase, steps: list[int], moments: list[float]) -> Marker:
        sources = [
            {"name": source.name, "position": path[step].tolist(), "moment": moment}
            for source, path, step, moment in zip(self._scenario.sources, self._paths, steps, moments, strict=True)
        ]
        return Marker(0, phase.label, json.dumps({"sources": sources}))


def _with_emg(info: mne.Info) -> mne.Info:
    extra = mne.create_info(["EMG"], info["sfreq"], "emg")
    return mne.Info(
        {**info, "chs": info["chs"] + extra["chs"], "ch_names": [*info.ch_names, "EMG"], "nchan": info["nchan"] + 1}
    )


def _bursts(sources: Sequence[SimulatedSource], sfreq: float, rng: np.random.Generator) -> Bursts:
    return Bursts([source.burst_share for source in sources], [source.burst_seconds for source in sources], sfreq, rng)


def source_fields(info: mne.Info, sources: Sequence[SimulatedSource]) -> Floats:
    """(channels, sources), each at its own moment, for sources that stay in place."""
    if not sources:
        return np.empty((len(info.ch_names), 0))
    positions = np.array([source.position for source in sources])
    orientations = np.vstack([_orientations(source, _path(source)) for source in sources])
    return dipole_fields(info, positions, orientations) * [1e-9 * source.moment_nam for source in sources]


def _path(source: SimulatedSource) -> Floats:
    return np.linspace(source.position, source.moves_to or source.position, _PATH_STEPS if source.moves_to else 1)


def _step_at(source: SimulatedSource, time: float) -> int:
    """There and back again."""
    way = 1 - abs(time / source.travel_time % 2 - 1)
    return round(way * (_PATH_STEPS - 1)) if source.moves_to else 0


def _orientations(source: SimulatedSource, path: Floats) -> Floats:
    """Tangential unless given, since MEG does not see a radial current."""
    tangential = np.cross(path - HEAD_CENTER, [0.9, 0.1, 0.2])
    directions = np.broadcast_to(source.orientation, path.shape) if source.orientation else tangential
    return _unit(directions)


def _background(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    outward = _unit(rng.standard_normal((count, 3)))
    outward[:, 2] = np.where(outward[:, 2] < -0.3, -outward[:, 2], outward[:, 2])
    positions = HEAD_CENTER + HEAD_RADIUS * rng.uniform(0.4, 0.82, (count, 1)) * outward
    return positions, _unit(rng.standard_normal((count, 3)))


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _noise_density(info: mne.Info) -> Floats:
    """(channels, 1)."""
    density = np.array([_NOISE_DENSITY.get(kind, 0.0) for kind in info.get_channel_types()])
    density[[channel["coil_type"] == FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2 for channel in info["chs"]]] = _OPM_NOISE_DENSITY
    return density[:, None]
