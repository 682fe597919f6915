"""What the engine hands to the stages after it, and what it takes from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.bands import BandWindow
from rtsource.covariance.baseline import BaselineSamples
from rtsource.covariance.windows import LongWindow
from rtsource.imaging.intake import Piece
from rtsource.imaging.intrusions import Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.hops import Hop
from rtsource.settings.stages import ImagingSettings


@dataclass(frozen=True, eq=False)
class Basis:
    """All that a filter is made from. When any of it changes other than by new samples, there is a new one."""

    lead: LeadField
    rates: Rates
    settings: ImagingSettings
    bands: dict[str, BandWindow]
    long: LongWindow
    baseline: BaselineSamples | None

    @cached_property
    def baseline_windows(self) -> dict[str, Floats]:
        """Whitened (rank, windows, components), for each band that the baseline holds."""
        if not (baseline := self.baseline):
            return {}
        whitened = self.lead.whitener @ baseline.samples
        held = {key: window for key, window in self.bands.items() if baseline.holds(window.band)}
        return {key: window.factors_of(whitened).astype(np.float32) for key, window in held.items()}


class Step(NamedTuple):
    """One `hop` has been taken in, as `pieces`. The verdict on the `settled` ones, which may be older, is final.

    It is `resumed` if it does not follow on the one before. `usable` are the channels that work.
    """

    hop: Hop
    pieces: list[Piece]
    settled: list[Piece]
    resumed: bool
    usable: Mask
    basis: Basis


@dataclass(frozen=True)
class Interests:
    """The points of `regions` are always scanned. Slow methods may refer to them, and to the `markers`."""

    regions: dict[str, Indices] = field(default_factory=dict)
    markers: tuple[tuple[float, str], ...] = ()

    @cached_property
    def points(self) -> Indices:
        return np.concatenate([np.empty(0, dtype=np.intp), *self.regions.values()])


class Workings(NamedTuple):
    """Of one map: its P, the main band's whitened short window, and whether artifacts can be `judged` yet."""

    basis: Basis
    inverse: Floats
    factor: Floats
    verdicts: dict[str, Verdict]
    judged: bool
