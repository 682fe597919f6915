"""Streams for the Monte Carlo studies: a real subject's geometry and noise, and sources off the grid."""

import copy
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from harness.recordings import Vectorview
from rtsource import Settings
from rtsource.run.compiler import compile_kernels
from rtsource.run.session import Session
from rtsource.run.setup import Setup
from simulators.synthetic import coloured_noise, cortical_dipoles
from simulators.systems import dipole_fields

SFREQ = 100.0  # The engine's own working rate, which spares the studies the decimation.
COVARIANCES = {"subject": "vectorview-cov.fif.gz", "empty room": "vectorview-empty-room-cov.fif"}


@dataclass(frozen=True)
class Array:
    """Every `thinning`-th sensor site of the Vectorview, or its EEG cap."""

    picks: str = "meg"
    thinning: int = 1


class Lab:
    """Sessions for one array. They are told its projectors, and nothing about the noise."""

    def __init__(self, array):
        self.head = Vectorview(SFREQ, array.picks)
        sites = np.arange(len(self.head.info.ch_names)) // 3
        # In order of name, as the engine wants its rows.
        picks = sorted(np.flatnonzero(sites % array.thinning == 0), key=self.head.info.ch_names.__getitem__)
        self.head.info = self.info = mne.pick_info(self.head.info, picks)
        self._covariances = {name: self.head.covariance(file).data for name, file in COVARIANCES.items()}
        self._leads = {}

    def session(self, **settings):
        settings = Settings(**{"noise": "window", **settings})
        key = (settings.grid, settings.exact, settings.head, settings.bem)
        if key not in self._leads:
            setup = replace(Setup.of(self.info, settings.changed(reference=None)), decided={})
            self._leads[key] = setup, setup.lead_field(setup.gain())
            compile_kernels()
        setup, lead = self._leads[key]
        return Session(setup, lead, settings), lead.geometry.positions

    def dipoles(self, count, rng, eccentricity=(0.055, 0.075), bem=False):
        """Positions, and (dipoles, channels) fields of 1 nAm."""
        positions, orientations = cortical_dipoles(4 * count, self.head.center, rng, eccentricity)
        usable = np.flatnonzero(self.head.inside_skull(positions) if bem else np.ones(len(positions)))[:count]
        conductor = self.head.bem if bem else self.head.sphere
        return positions[usable], 1e-9 * dipole_fields(self.info, positions[usable], orientations[usable], conductor).T

    def noise(self, seconds, rng, name="subject"):
        return coloured_noise(self._covariances[name], seconds, SFREQ, rng)


lab_for = cache(Lab)


def branch(session, **changes):
    """A copy that goes on with other settings."""
    session.tidy_up()
    shared = (session.setup, session.lead, session.lead.whole)
    other = copy.deepcopy(session, {id(part): part for part in shared})
    other.configure(session.settings.changed(**changes))
    return other


def push(session, samples, start, stop, newest_only=False):
    """The frames for `start` to `stop` seconds."""
    indices = np.arange(round(start * SFREQ), round(stop * SFREQ))
    return session.push(samples[:, indices], indices / SFREQ, newest_only)


def _prepare_worker():
    threadpool_limits(1)
    mne.set_log_level("error")


def in_parallel(work, cases):
    with ProcessPoolExecutor(initializer=_prepare_worker) as pool:
        return list(pool.map(work, cases))
