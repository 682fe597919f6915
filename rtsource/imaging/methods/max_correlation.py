"""Cheng's (2005) maximum normalised correlation beamformer, over Morlet coefficients (sections 3.3.3 and 3.3.4)."""

from typing import Any

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import NotReady
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.dics import real_spectrum
from rtsource.imaging.snapshot import Snapshot
from rtsource.kernels.scan import largest_ratio
from rtsource.settings.stages import ImagingSettings
from rtsource.settings.values import Tile

_CYCLES = 5.0


def wavelets(times: Floats, tiles: list[Tile]) -> Any:
    """(samples, coefficients): Morlet wavelets over the tiles, two deviations apart in time and in frequency."""
    columns = []
    for start, stop, low, high in tiles:
        for frequency in np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) * _CYCLES / 2))):
            deviation = _CYCLES / (2 * np.pi * frequency)
            lags = times[:, None] - np.linspace(start, stop, 1 + int(np.ceil((stop - start) / (2 * deviation))))
            columns.append(np.exp(-0.5 * (lags / deviation) ** 2 - 2j * np.pi * frequency * lags) / np.sqrt(deviation))
    return np.hstack(columns)


def trials(snapshot: Snapshot) -> list[list[Tile]]:
    """Each trial's tiles, on the samples' clock. Without `trial_marker`, the analysis window is the one trial."""
    settings, times = snapshot.settings, snapshot.past.times
    first = times[snapshot.recent][0]
    onsets, whole = [first], (0.0, times[-1] - first)
    if settings.trial_marker is not None:
        onsets = [time for time, label in snapshot.markers if label == settings.trial_marker]
        whole = settings.condition_window
    tiles = settings.time_frequency or [(*whole, *settings.band)]
    earliest, latest = min(tile[0] for tile in tiles), max(tile[1] for tile in tiles)
    inside = [onset for onset in onsets if times[0] <= onset + earliest and onset + latest <= times[-1] + 0.05]
    if not inside:
        raise NotReady("No whole trial lies in the long window yet; check trial_marker and time_frequency.")
    return [[(onset + start, onset + stop, low, high) for start, stop, low, high in tiles] for onset in inside]


def estimate(snapshot: Snapshot) -> Estimate:
    """Equation 3.72, with the matrices of equations 3.77 and 3.78."""
    rows, times = np.vstack([snapshot.wide, snapshot.reference]), snapshot.past.times
    coefficients, crosses = [], []
    for tiles in trials(snapshot):
        margin = _CYCLES / (2 * min(tile[2] for tile in tiles))
        near = (times > min(tile[0] for tile in tiles) - margin) & (times < max(tile[1] for tile in tiles) + margin)
        transformed = rows[:, near] @ wavelets(times[near], tiles)
        coefficients.append(transformed[:-1])
        crosses.append(transformed[:-1] @ transformed[-1].conj() / (np.linalg.norm(transformed[-1]) + 1e-300))
    every = np.hstack(coefficients)
    auto = real_spectrum(every)
    scan = snapshot.scan(real_spectrum(np.transpose(crosses)), auto, snapshot.band_inverse(auto, every.shape[1]))
    return Estimate(largest_ratio(scan.power, scan.control))


def method(settings: ImagingSettings) -> SlowMethod:
    return SlowMethod(estimate, unit="squared correlation", most_rate=2, needs_reference=True)
