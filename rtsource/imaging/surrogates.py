"""The peaks of many short windows' maps, without scanning every point."""

from dataclasses import replace

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.imaging.beamformer import Scan
from rtsource.imaging.comparison import Comparison
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods.base import Method
from rtsource.kernels.forms import kernel_form, vector_form

_FEW_POINTS = 1000  # Up to which every point is a probe.
_REFINED_PATCHES = 4  # Around each window's highest probes. Scanning only these misses 0.4% of its maximum.


class Probes:
    """Points spread over the source space."""

    def __init__(self, lead: LeadField) -> None:
        count = len(lead.geometry.positions)
        self.lead = lead
        self.are_all = count <= _FEW_POINTS
        self.points: Indices = np.setdiff1d(np.arange(count) if self.are_all else lead.geometry.centres, lead.silent)
        self.columns, self.strengths = lead.at(self.points)


class Surrogates:
    """Maps whitened (windows, rank, components) with a method and its P. Values are magnitudes.

    `control` is the kernel PNP, if the method has an N. With `own`, the windows are that baseline's, and each is
    measured against the rest of it.
    """

    def __init__(
        self, probes: Probes, method: Method, inverse: Floats, control: Floats | None, own: Comparison | None = None
    ) -> None:
        self._probes = probes
        self._method = method
        self._leading = inverse[: probes.lead.n_dims]
        self._control = control
        self._own = own
        self._at_probes = self._without_power(probes.columns, probes.strengths)

    def expected(self, covariance: Floats) -> Floats:
        """At the probes, for a short window with just this covariance."""
        power = kernel_form(self._probes.columns, self._leading @ covariance @ self._leading.T)
        return self._magnitudes(replace(self._at_probes, power=power))

    def at_probes(self, windows: Floats) -> Floats:
        """(windows, probes)."""
        return self._values(self._at_probes, self._probes.columns, windows)

    def maxima(self, windows: Floats, at_probes: Floats) -> Floats:
        if self._probes.are_all:
            return at_probes.max(axis=1)
        lead, highest = self._probes.lead, self._probes.points[np.argsort(at_probes)[:, -_REFINED_PATCHES:]]
        columns, strengths = lead.at(np.setdiff1d(lead.geometry.members[lead.geometry.patch_of[highest]], lead.silent))
        return self._values(self._without_power(columns, strengths), columns, windows).max(axis=1)

    def _without_power(self, columns: Floats, strengths: Floats) -> Scan:
        response = kernel_form(columns, self._leading)
        control = response[:0] if self._control is None else kernel_form(columns, self._control)
        return Scan(np.arange(response.shape[-1]), response, response[:0], control, strengths, sensor_noise=1.0)

    def _values(self, scan: Scan, columns: Floats, windows: Floats) -> Floats:
        count = len(windows)
        passed = np.tensordot(self._leading, windows, (1, 1)).transpose(1, 0, 2)
        power = np.concatenate([vector_form(columns, window) for window in passed], axis=-1)
        response, control, strengths = (np.tile(part, count) for part in (scan.response, scan.control, scan.strengths))
        if own := self._own:
            if own.steady is not None:
                power -= np.tile(vector_form(columns, self._leading @ own.steady), count)
            control = (control - own.window_share * power) / (1 - own.window_share)
        scan = replace(scan, response=response, power=power, control=control, strengths=strengths)
        return self._magnitudes(scan).reshape(count, -1)

    def _magnitudes(self, scan: Scan) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.nan_to_num(np.abs(self._method.values(scan)), posinf=0)
