"""MNE, dSPM, sLORETA and eLORETA: fixed filters from MNE's operators, which no correlation can cancel."""

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import NotReady
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings.stages import ImagingSettings

_NOISE_SECONDS = 10.0


def operator(snapshot: Snapshot, name: str) -> Floats:
    """A fixed filter shows coloured noise as sources, so without a noise covariance it waits to learn one."""
    lead, settings = snapshot.lead, snapshot.settings
    root: Floats = np.eye(lead.rank)
    if settings.noise != "sensor":
        seconds = min(_NOISE_SECONDS, settings.long_window)
        if len(snapshot.past.times) < int(seconds * snapshot.rates.working):
            raise NotReady(f"The method {name} learns the noise from {seconds:g} s of data; wait, or give noise_cov.")
        root = snapshot.noise[0]
    kernel = lead.model.minimum_norm(lead.model.gain, root @ lead.whitener, name, settings.snr)
    return kernel @ root.astype(np.float32)


def method(settings: ImagingSettings) -> SlowMethod:
    name, learns = settings.method, settings.noise != "sensor"
    # A learned noise holds everything outside the band, so another band needs another operator.
    learned_for = settings.band if learns else None

    def estimate(snapshot: Snapshot) -> Estimate:
        lead = snapshot.lead
        if name not in lead.operators or lead.operators[name][0] != learned_for:
            lead.operators[name] = learned_for, operator(snapshot, name)
        moments = lead.operators[name][1] @ (lead.whitener @ snapshot.short).astype(np.float32)
        return Estimate(np.einsum("ic,ic->i", moments, moments).reshape(-1, 3).sum(axis=1))

    unit = "(A m)^2" if name in ("mne", "eloreta") else "ratio"
    return SlowMethod(estimate, unit=unit, most_rate=20, needs_past=learns)
