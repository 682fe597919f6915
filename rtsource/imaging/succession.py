"""Makes the scanner for each new basis from whatever of the last one still holds, so that the maps do not pause."""

import numpy as np

from rtsource.covariance.bands import MAIN
from rtsource.imaging.beamformer import Beamformer
from rtsource.imaging.comparison import Comparison, PooledWindow
from rtsource.imaging.intake import Intake
from rtsource.imaging.methods.base import Method
from rtsource.imaging.scanner import Parts, Scanner
from rtsource.imaging.screen.screens import Threshold
from rtsource.imaging.steps import Basis


class Succession:
    def __init__(self, intake: Intake, threshold: Threshold) -> None:
        self._intake = intake
        self._threshold = threshold
        self._last: tuple[Basis, Method, Scanner] | None = None
        self._widest: Comparison | None = None  # With all of the baseline's channels.

    def scanner(self, basis: Basis, method: Method) -> Scanner:
        """A method that compares needs a baseline that holds the band."""
        if self._last and self._last[0] is basis:
            return self._last[2]
        scanner = self._kept(basis, method) or Scanner(
            basis.lead, self._intake, method, basis.settings, self._threshold, self._parts(basis, method)
        )
        self._last = basis, method, scanner
        return scanner

    def _kept(self, basis: Basis, method: Method) -> Scanner | None:
        """If only the baseline is another, and this method does without it."""
        if not self._last or method.control == "baseline":
            return None
        before, _, scanner = self._last
        return scanner if basis.lead is before.lead and basis.maps_alike(before) else None

    def _parts(self, basis: Basis, method: Method) -> Parts:
        law = beamformer = pooled = None
        if self._last:
            before, last_method, scanner = self._last
            if basis.maps_alike(before):
                law = scanner.parts.law
            filters_alike = method.control == last_method.control and method.physical == last_method.physical
            if basis.lead is before.lead and filters_alike:
                beamformer = scanner.parts.beamformer
            if basis.follows(before) and basis.lead.is_within(before.lead) and basis.baseline is before.baseline:
                pooled = scanner.parts.pooled
        lead, incremental = basis.lead, basis.settings.incremental
        if method.control != "baseline":
            return Parts(beamformer or Beamformer(lead, incremental, np.array(1.0) if method.control else None), law)
        comparison = self._comparison(basis, method.discounts_steady)
        if basis.settings.regularization == "auto" and not (pooled and pooled.study is comparison.study):
            pooled = PooledWindow(comparison.study, basis.long, basis.baseline_end)
        return Parts(Beamformer(lead, incremental, comparison.control), law, comparison, pooled)

    def _comparison(self, basis: Basis, discounts_steady: bool) -> Comparison:
        assert basis.baseline
        widest, study, lead = self._widest, basis.studies[MAIN], basis.lead
        holds = widest and widest.study is study and widest.lead.whole is lead.whole
        if not (widest and holds and widest.discounts_steady == discounts_steady):
            self._widest = widest = Comparison.of(study, lead.with_only(basis.baseline.usable), discounts_steady)
        return widest.seen_by(lead)
