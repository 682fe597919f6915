"""Seeded data with a known answer. No source lies on a grid."""

import mne
import numpy as np

from rtsource import Imager, Settings
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.signals import PinkNoise, Rhythms
from simulators.systems import dipole_fields, system_named
from tests.support.recordings import at_rate

LEFT = (-0.0392, 0.0113, 0.0928)
RIGHT = (0.0401, 0.0094, 0.0917)
_MEASURED_UP_TO = 172.0  # Hz: the low-pass of the recordings that gave the real covariances.


def coloured_noise(covariance, seconds, sfreq, rng):
    """The covariance's variance, spread as 1/f from 1 Hz up; what lies above Nyquist is left out."""
    length = round(seconds * sfreq)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    density = (frequencies <= _MEASURED_UP_TO) / np.maximum(frequencies, 1) / (1 + np.log(_MEASURED_UP_TO))
    white = np.fft.rfft(rng.standard_normal((len(covariance), length)))
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    mixing = scale[:, None] * axes * np.sqrt(variances.clip(0))
    return mixing @ np.fft.irfft(white * np.sqrt(density * sfreq / 2), length)


def rhythm(frequency, seconds, sfreq, rng, start=0.0, stop=np.inf):
    """Amplitude 1 while on."""
    times = np.arange(round(seconds * sfreq)) / sfreq
    return Rhythms([frequency], sfreq, rng).read(len(times))[0] * ((times >= start) & (times < stop))


def cortical_dipoles(count, center, rng, eccentricity=(0.055, 0.075)):
    """Random tangential dipoles in the upper half of the head."""
    outward = rng.standard_normal((count, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    tangents = np.cross(outward, rng.standard_normal((count, 3)))
    positions = center + outward * rng.uniform(*eccentricity, (count, 1))
    return positions, tangents / np.linalg.norm(tangents, axis=1, keepdims=True)


def record(headset, seconds):
    """The samples, and the markers as (seconds, marker)."""
    sfreq, blocks, markers, length = headset.info["sfreq"], [], [], 0
    endless = headset.blocks()
    while length < seconds * sfreq:
        block = next(endless)
        markers += [((length + marker.sample) / sfreq, marker) for marker in block.markers]
        blocks.append(block.samples)
        length += block.samples.shape[1]
    return np.hstack(blocks), markers


def simulate(system="axial160", seconds=6, sfreq=200, **scenario):
    """One steady source in the left hand area, unless `scenario` says otherwise."""
    info = at_rate(system_named(system), sfreq)
    scenario.setdefault("sources", [{"name": "left", "position": LEFT}])
    return info, record(Headset(info, Scenario.model_validate(scenario)), seconds)[0]


def on_geometry(info, center, radius, seconds=10, moment=50e-9, conductor=None):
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


def typical_error_mm(imager, frames, truth):
    """Over the last two seconds."""
    return np.median([error_mm(imager.positions, frame.values, truth) for frame in frames[-40:]])


def image(info, samples, /, **settings):
    imager = Imager(info, Settings(**{"grid": 8, **settings}))
    return imager, imager.push(samples) + imager.finish()


def error_mm(positions, values, truth):
    return 1e3 * np.linalg.norm(positions[np.nanargmax(values)] - truth)


def difference(values, expected):
    """The largest difference, over the peak of `expected`."""
    return np.abs(values - expected).max() / expected.max()
