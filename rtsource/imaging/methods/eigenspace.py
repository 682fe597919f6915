"""The eigenspace-projected beamformer (Sekihara 2002, equation 13)."""

import numpy as np

from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.subspace import Subspace
from rtsource.imaging.snapshot import Snapshot
from rtsource.kernels.scan import largest_ratio
from rtsource.settings.stages import ImagingSettings


def estimate(snapshot: Snapshot) -> Estimate:
    """Pseudo-Z for the filters projected on the band's signal subspace, which passes less noise."""
    space = Subspace(snapshot)
    short = space.signal.T @ space.root @ snapshot.lead.whitener @ snapshot.short
    projected = np.linalg.solve(space.root, space.signal @ short)
    return Estimate(largest_ratio(snapshot.power(snapshot.inverse @ projected), snapshot.form(snapshot.inverse)))


def method(settings: ImagingSettings) -> SlowMethod:
    return SlowMethod(estimate, unit="ratio", most_rate=4)
