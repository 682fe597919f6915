"""MNE, dSPM, sLORETA and eLORETA: fixed filters, which no correlation can cancel."""

from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import NotReady
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings.stages import ImagingSettings

_NOISE_SECONDS = 10.0
_MOST_KEPT = 2  # Of each method: with a loose channel, and without it.


class Operator(NamedTuple):
    """`kernel` takes samples that `whitener` has whitened. A `provisional` one learned its noise from too few."""

    kernel: Floats
    whitener: Floats
    provisional: bool


def make_operator(snapshot: Snapshot, name: str, provisional: bool) -> Operator:
    lead = snapshot.lead
    root = np.eye(lead.rank) if snapshot.settings.noise == "sensor" else snapshot.noise[0]
    kernel = lead.model.minimum_norm(lead.model.gain, root @ lead.whitener, name, snapshot.settings.snr)
    return Operator(kernel, root @ lead.whitener, provisional)


def operator_for(snapshot: Snapshot, name: str) -> Operator:
    """A fixed filter shows coloured noise as sources, so without a noise covariance it first waits to learn one."""
    settings, kept = snapshot.settings, snapshot.lead.model.operators
    learns, seconds = settings.noise != "sensor", min(_NOISE_SECONDS, settings.long_window)
    too_few = learns and len(snapshot.past.times) < int(seconds * snapshot.rates.working)
    # A learned noise holds everything outside the band, so another band needs another operator.
    key, own = (settings.band if learns else None, snapshot.usable.tobytes()), kept.get(name, {})
    operator = own.get(key)
    if operator is None or (operator.provisional and not too_few):
        if too_few and snapshot.clean_seconds < seconds:
            raise NotReady(f"The method {name} learns the noise from {seconds:g} s of data; wait, or give noise_cov.")
        operator = make_operator(snapshot, name, too_few)
    others = [(other, value) for other, value in own.items() if other != key]
    kept[name] = dict([*others[1 - _MOST_KEPT :], (key, operator)])
    return operator


def method(settings: ImagingSettings) -> SlowMethod:
    name = settings.method

    def estimate(snapshot: Snapshot) -> Estimate:
        operator = operator_for(snapshot, name)
        moments = operator.kernel @ (operator.whitener @ snapshot.short).astype(np.float32)
        return Estimate(np.einsum("ic,ic->i", moments, moments).reshape(-1, 3).sum(axis=1))

    unit = "(A m)^2" if name in ("mne", "eloreta") else "ratio"
    return SlowMethod(estimate, unit=unit, most_rate=20, needs_past=settings.noise != "sensor")
