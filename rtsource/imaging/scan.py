"""What every method is computed from."""

from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.imaging.leadfield import LeadField


@dataclass(frozen=True)
class Scan:
    """The forms at the scanned points, in units where the long window's mean eigenvalue is 1."""

    lead: LeadField
    points: Indices
    response: Floats
    """L'PL: for the filter w = P L q, both its gain w'Lq and its long-window output w'Cw."""
    power: Floats
    """L'PRPL: w'Rw."""
    control: Floats
    """L'PNPL: w'Nw. Empty where the method has no N."""
    sensor_noise: float = 1.0
    """The variance of the whitened sensor noise."""

    @property
    def strengths(self) -> Floats:
        """(k, points): L's columns times these are fields of 1 A m."""
        return self.lead.strengths.take(self.points, axis=1) * np.sqrt(self.sensor_noise)

    @property
    def overlaps(self) -> Floats:
        """L'L."""
        return self.lead.overlaps[:, :, self.points]
