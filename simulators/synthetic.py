"""Seeded data with a known answer. No source lies on a grid."""

from typing import Any

import mne
import numpy as np
from numpy.random import Generator

from rtsource.arrays import Floats
from simulators.blocks import Marker
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.signals import PinkNoise, Rhythms
from simulators.systems import dipole_fields, system_named

LEFT = (-0.0392, 0.0113, 0.0928)
RIGHT = (0.0401, 0.0094, 0.0917)
_MEASURED_UP_TO = 172.0  # Hz: the low-pass of the recordings that gave the real covariances.


def at_rate(info: mne.Info, sfreq: float) -> mne.Info:
    return mne.Info({**info, "sfreq": float(sfreq), "lowpass": sfreq / 2})


def coloured_noise(covariance: Floats, seconds: float, sfreq: float, rng: Generator) -> Floats:
    """The covariance's variance, spread as 1/f from 1 Hz up; what lies above Nyquist is left out."""
    length = round(seconds * sfreq)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    density = (frequencies <= _MEASURED_UP_TO) / np.maximum(frequencies, 1) / (1 + np.log(_MEASURED_UP_TO))
    white = np.fft.rfft(rng.standard_normal((len(covariance), length)))
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    mixing = scale[:, None] * axes * np.sqrt(variances.clip(0))
    return mixing @ np.fft.irfft(white * np.sqrt(density * sfreq / 2), length)


def rhythm(
    frequency: float, seconds: float, sfreq: float, rng: Generator, start: float = 0.0, stop: float = np.inf
) -> Floats:
    """Amplitude 1 while on."""
    times = np.arange(round(seconds * sfreq)) / sfreq
    return Rhythms([frequency], sfreq, rng).read(len(times))[0] * ((times >= start) & (times < stop))


def cortical_dipoles(
    count: int, center: Floats, rng: Generator, eccentricity: tuple[float, float] = (0.055, 0.075)
) -> tuple[Floats, Floats]:
    """Random tangential dipoles in the upper half of the head."""
    outward = rng.standard_normal((count, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    tangents = np.cross(outward, rng.standard_normal((count, 3)))
    positions = center + outward * rng.uniform(*eccentricity, (count, 1))
    return positions, tangents / np.linalg.norm(tangents, axis=1, keepdims=True)


def record(headset: Headset, seconds: float) -> tuple[Floats, list[tuple[float, Marker]]]:
    """The samples, and the markers as (seconds, marker)."""
    sfreq, blocks, markers, length = headset.info["sfreq"], [], [], 0
    endless = headset.blocks()
    while length < seconds * sfreq:
        block = next(endless)
        markers += [((length + marker.sample) / sfreq, marker) for marker in block.markers]
        blocks.append(block.samples)
        length += block.samples.shape[1]
    return np.hstack(blocks), markers


def simulate(
    system: str = "axial160", seconds: float = 6, sfreq: float = 200, **scenario: Any
) -> tuple[mne.Info, Floats]:
    """One steady source in the left hand area, unless `scenario` says otherwise."""
    info = at_rate(system_named(system), sfreq)
    scenario.setdefault("sources", [{"name": "left", "position": LEFT}])
    return info, record(Headset(info, Scenario.model_validate(scenario)), seconds)[0]


def on_geometry(
    info: mne.Info, center: Floats, radius: float, seconds: float = 10, moment: float = 50e-9, conductor: Any = None
) -> tuple[Floats, Floats]:
    """A source in the left hand area of any head, over background dipoles and sensor noise: samples and position."""
    rng, sfreq = np.random.default_rng(4), info["sfreq"]
    truth = center + radius * np.array([-0.436, 0.126, 0.587])
    positions, orientations = cortical_dipoles(100, center, rng, (0.3 * radius, 0.7 * radius))
    positions[0], orientations[0] = truth, np.array([0.2, 0.98, -0.06])
    types = info.get_channel_types()
    fields = dipole_fields(
        info, positions, orientations, conductor or mne.make_sphere_model(center, radius if "eeg" in types else None)
    )
    courses = 3e-9 * PinkNoise(100, sfreq, rng).read(round(seconds * sfreq))
    courses[0] = moment * rhythm(10.3, seconds, sfreq, rng)
    noise = np.array([[{"eeg": 3e-7, "grad": 3e-12}.get(kind, 3e-14)] for kind in types])
    return fields @ courses + noise * rng.standard_normal((len(types), courses.shape[1])), truth
