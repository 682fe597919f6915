"""The engine's state at one instant, for work that is too slow for the engine's own thread."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.imaging import forms
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.leadfield import LeadField


@dataclass(frozen=True)
class Snapshot:
    """`long` is the long window's covariance over the channels, of which only the `usable` count."""

    engines_lead: LeadField
    usable: Mask
    long: Floats
    regularization: float

    @cached_property
    def lead(self) -> LeadField:
        lead = self.engines_lead
        return lead if np.array_equal(lead.usable, self.usable) else lead.with_only(self.usable)

    def whitened(self, covariance: Floats) -> Floats:
        return self.lead.whitener @ covariance @ self.lead.whitener.T

    def loaded_inverse(self, covariance: Floats) -> Floats:
        """Of a whitened covariance."""
        loading = self.regularization * np.trace(covariance).real / len(covariance)
        return np.linalg.inv(covariance + loading * np.eye(len(covariance)))

    def form(self, kernel: Floats) -> Floats:
        """L'KL at every point, for a (rank, rank) kernel."""
        columns, n_dims = self.lead.columns, self.lead.n_dims
        scale = np.abs(kernel).max() + 1e-300
        products = (kernel[:n_dims, :n_dims] / scale).astype(np.float32) @ columns
        return scale * forms.gram(columns, products).astype(float)

    def scan(self, active: Floats, reference: Floats | None = None) -> Scan:
        """Every point's forms, for whitened covariances."""
        inverse = self.loaded_inverse(self.whitened(self.long))
        gain = self.form(inverse)
        return Scan(
            points=np.arange(gain.shape[-1]),
            gain=gain,
            power=self.form(inverse @ active @ inverse),
            reference=gain[:0] if reference is None else self.form(inverse @ reference @ inverse),
            strengths=self.lead.point_strengths,
            sensor_noise=1.0,
        )
