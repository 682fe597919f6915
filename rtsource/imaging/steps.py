"""What the engine hands to the stages after it, and what it takes from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtsource.arrays import Floats, Indices, Mask, Mixing
from rtsource.covariance.bands import BandWindow
from rtsource.covariance.baseline import BandStudy, BaselineSamples
from rtsource.covariance.windows import LongWindow
from rtsource.imaging.intake import Piece
from rtsource.imaging.intrusions import Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.turns import Turn
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.hops import Hop
from rtsource.preprocessing.ring import Ring
from rtsource.settings.stages import ImagingSettings


@dataclass(frozen=True, eq=False)
class Basis:
    """All that a filter is made from. When any of it changes other than by new samples, there is a new one."""

    lead: LeadField
    rates: Rates
    settings: ImagingSettings
    bands: dict[str, BandWindow]
    long: LongWindow
    latest: Ring
    """The last wide-band samples, clean or not: a second more than the short window."""
    cuts: int
    baseline: BaselineSamples | None
    baseline_end: int
    """The long window's samples up to this one may be the baseline's too."""

    @cached_property
    def studies(self) -> dict[str, BandStudy]:
        """For each band that the baseline holds."""
        return self.baseline.studies({key: band.shape for key, band in self.bands.items()}) if self.baseline else {}

    def follows(self, before: "Basis") -> bool:
        """Whether what that one learned from the samples is still true, of the channels that it had."""
        return self.long is before.long and self.cuts == before.cuts and self.lead.whole is before.lead.whole

    def maps_alike(self, before: "Basis") -> bool:
        """Whether no more than channels or the baseline have changed."""
        return self.follows(before) and self.settings == before.settings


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
    turn: Turn
    steadied: Mixing | None = None
    """With head tracking, it takes raw samples to the lead field's head position, as the pieces are."""


@dataclass(frozen=True)
class Interests:
    """The points of `regions` are always scanned. Slow methods may refer to them, and to the `markers`."""

    regions: dict[str, Indices] = field(default_factory=dict)
    markers: tuple[tuple[float, str], ...] = ()

    @cached_property
    def points(self) -> Indices:
        return np.concatenate([np.empty(0, dtype=np.intp), *self.regions.values()])


class Workings(NamedTuple):
    """Of one map: its P, and whether artifacts can be `judged` yet."""

    basis: Basis
    inverse: Floats
    verdicts: dict[str, Verdict]
    judged: bool
    turn: Turn
