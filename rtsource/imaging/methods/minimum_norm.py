"""MNE, dSPM, sLORETA and eLORETA: fixed filters from MNE's operators, which no correlation can cancel."""

import numpy as np

from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings import Settings


def method(settings: Settings) -> SlowMethod:
    name = settings.method

    def estimate(snapshot: Snapshot) -> Estimate:
        lead = snapshot.lead
        if name not in lead.operators:
            lead.operators[name] = lead.model.minimum_norm(lead.model.gain, lead.whitener, name, settings.snr)
        moments = lead.operators[name] @ (lead.whitener @ snapshot.short).astype(np.float32)
        return Estimate(np.einsum("ic,ic->i", moments, moments).reshape(-1, 3).sum(axis=1))

    return SlowMethod(
        estimate, unit="(A m)^2" if name in ("mne", "eloreta") else "ratio", most_rate=20, needs_past=False
    )
