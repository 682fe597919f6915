"""The peaks of many short windows' maps, without scanning every point."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scan import Scan
from rtsource.imaging.tiles import Tiles
from rtsource.kernels.scan import PATCH

_FEW_POINTS = 1000  # Up to which every point is a probe.
_REFINED_PATCHES = 4  # Around each window's highest probes. Scanning only these misses 0.4% of its maximum.


class Probes:
    """Points spread over the source space. Of the `points` in their `tiles`, those at `places` count."""

    def __init__(self, lead: LeadField) -> None:
        geometry = lead.geometry
        self.lead = lead
        self.is_heard = np.ones(len(geometry.positions), dtype=bool)
        self.is_heard[lead.silent] = False
        self.are_all = len(geometry.positions) <= _FEW_POINTS
        self.tiles = lead.tiles if self.are_all else lead.centres
        distinct = geometry.members.ravel()[: len(geometry.positions)] if self.are_all else geometry.centres
        self.points: Indices = np.pad(distinct, (0, -len(distinct) % PATCH), mode="edge")
        self.places: Indices = np.flatnonzero(self.is_heard[distinct])


class OwnWindows(NamedTuple):
    """The windows are the baseline's, each this `share` of it. `steady` is its steady factor, behind P."""

    share: float
    steady: Floats | None


class Surrogates:
    """Maps (n_dims, windows, components) that have passed P's first rows, with a method. Values are magnitudes.

    `control` is the kernel PNP, if the method has an N. The baseline's `own` windows are each measured against the
    rest of it.
    """

    def __init__(
        self, probes: Probes, method: Method, leading: Floats, control: Floats | None, own: OwnWindows | None = None
    ) -> None:
        self._probes = probes
        self._method = method
        self._leading = leading
        self._control = control
        self._own = own
        self._at_probes = self._without_power(probes.tiles, None, probes.points)

    def expected(self, passed: Floats) -> Floats:
        """At the probes, for a short window with just this covariance behind P."""
        power = self._probes.tiles.kernel_form(passed)
        return self._magnitudes(replace(self._at_probes, power=power))[self._probes.places]

    def at_probes(self, windows: Floats) -> Floats:
        """(windows, probes)."""
        return self._values(self._at_probes, self._probes.tiles, None, windows).take(self._probes.places, axis=1)

    def maxima(self, windows: Floats, at_probes: Floats) -> Floats:
        probes, count = self._probes, min(_REFINED_PATCHES, at_probes.shape[1])
        if probes.are_all:
            return at_probes.max(axis=1)
        lead, patches = probes.lead, np.unique(probes.places[np.argpartition(at_probes, -count)[:, -count:]])
        points = lead.geometry.members[patches].ravel()
        values = self._values(self._without_power(lead.tiles, patches, points), lead.tiles, patches, windows)
        return (values * probes.is_heard[points]).max(axis=1)

    def _without_power(self, tiles: Tiles, patches: Indices | None, points: Indices) -> Scan:
        response = tiles.kernel_form(self._leading, patches)
        control = response[:0] if self._control is None else tiles.kernel_form(self._control, patches)
        return Scan(self._probes.lead, points, response, response[:0], control)

    def _values(self, scan: Scan, tiles: Tiles, patches: Indices | None, windows: Floats) -> Floats:
        count = windows.shape[1]
        power = np.concatenate(list(tiles.powers(windows, patches)), axis=-1)
        points, response, control = (
            np.tile(scan.points, count),
            np.tile(scan.response, count),
            np.tile(scan.control, count),
        )
        if own := self._own:
            if own.steady is not None:
                power -= np.tile(tiles.powers(own.steady[:, None], patches)[0], count)
            control = (control - own.share * power) / (1 - own.share)
        return self._magnitudes(Scan(scan.lead, points, response, power, control)).reshape(count, -1)

    def _magnitudes(self, scan: Scan) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = np.abs(self._method.values(scan))
        return np.where(values < np.inf, values, 0.0)
