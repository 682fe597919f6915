"""Streams for the Monte Carlo studies: a real subject's geometry and noise, and sources off the grid."""

import copy
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from rtsource import Settings
from rtsource.head.model import head_model
from rtsource.head.whitening import declared_subspace
from rtsource.imaging.engine import Engine
from rtsource.imaging.leadfield import LeadField, Model
from rtsource.imaging.patches import Geometry
from simulators.systems import dipole_fields
from tests.support.recordings import Vectorview
from tests.support.synthetic import coloured_noise, cortical_dipoles

SFREQ = 100.0  # The engine's own working rate, which spares the studies the decimation.
COVARIANCES = {"subject": "vectorview-cov.fif.gz", "empty room": "vectorview-empty-room-cov.fif"}


@dataclass(frozen=True)
class Array:
    """Every `thinning`-th sensor site of the Vectorview, or its EEG cap."""

    picks: str = "meg"
    thinning: int = 1


class Lab:
    """Engines for one array. They are told its projectors, and nothing about the noise."""

    def __init__(self, array):
        self.head = Vectorview(SFREQ, array.picks)
        sites = np.arange(len(self.head.info.ch_names)) // 3
        self.head.info = self.info = mne.pick_info(self.head.info, np.flatnonzero(sites % array.thinning == 0))
        self._covariances = {name: self.head.covariance(file).data for name, file in COVARIANCES.items()}
        self._leads = {}

    def engine(self, **settings):
        settings = Settings(**{"noise": "window", **settings})
        key = (settings.grid, settings.exact)
        if key not in self._leads:
            head = head_model(self.info, settings)
            model = Model(head.gain(lambda share: None), head.n_orientations, declared_subspace(head.sensors))
            self._leads[key] = LeadField(model, Geometry(head.positions), settings.exact)
        lead = self._leads[key]
        own = copy.deepcopy(lead, {id(lead.geometry): lead.geometry})
        return Engine(own, SFREQ, settings), lead.geometry.positions

    def dipoles(self, count, rng, eccentricity=(0.055, 0.075), bem=False):
        """Positions, and (dipoles, channels) fields of 1 nAm."""
        positions, orientations = cortical_dipoles(4 * count, self.head.center, rng, eccentricity)
        usable = np.flatnonzero(self.head.inside_skull(positions) if bem else np.ones(len(positions)))[:count]
        conductor = self.head.bem if bem else self.head.sphere
        return positions[usable], 1e-9 * dipole_fields(self.info, positions[usable], orientations[usable], conductor).T

    def noise(self, seconds, rng, name="subject"):
        return coloured_noise(self._covariances[name], seconds, SFREQ, rng)


lab_for = cache(Lab)


def push(engine, samples, start, stop, newest_only=False):
    """The frames for `start` to `stop` seconds."""
    indices = np.arange(round(start * SFREQ), round(stop * SFREQ))
    return engine.push(samples[:, indices], indices / SFREQ, newest_only)


def _prepare_worker():
    threadpool_limits(1)
    mne.set_log_level("error")


def in_parallel(work, cases):
    with ProcessPoolExecutor(initializer=_prepare_worker) as pool:
        return list(pool.map(work, cases))
