"""What the regions' filters adapt to: the covariances inside and outside each band, running or of the baseline."""

from copy import copy
from typing import Self

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.loading import UNSEEN_SHARE, Loading
from rtsource.covariance.scatter import Change, Scatter
from rtsource.covariance.windows import Reader
from rtsource.imaging.narrowing import Restriction, restricted
from rtsource.imaging.steps import Basis
from rtsource.kernels.dense import SINGLE_CONDITION, solved
from rtsource.kernels.products import blend
from rtsource.preprocessing.filters import CausalFilter, band_pass, band_stop

_LOADING = Loading(0.15)  # Real trials are told apart about equally well from 0.1 to 0.3.
_SAMPLES_A_TURN = 256

Band = tuple[float, float]


class BandSplit:
    """The whitened scatters inside and outside a band, of `count` samples."""

    def __init__(self, basis: Basis, inside: Floats, outside: Floats, count: float) -> None:
        self._basis, self.sfreq = basis, basis.rates.working
        self._inside, self._outside, self._count = Scatter(inside), Scatter(outside), count

    @property
    def inside(self) -> Floats:
        return self._inside.matrix

    @property
    def seconds(self) -> float:
        return self._count / self.sfreq

    def solved(self, weight: float, fields: Floats) -> Floats:
        """The inverse of the background plus `weight` times `inside`, times the (rank, fields).

        The background is the scatter outside the band, loaded, and prepared for sources that have not shown yet.
        """
        lead, energy = self._basis.lead, float(self._outside.diagonal.sum()) or 1.0
        loading = _LOADING.raised(lead.rank, self._count * self._basis.rates.independent_share)
        diagonal = loading.regularization * (1 + UNSEEN_SHARE) / lead.rank
        is_single = 1 + UNSEEN_SHARE + weight * self._inside.diagonal.sum() / energy < SINGLE_CONDITION * diagonal
        total: Floats = np.empty((lead.rank, lead.rank), np.float32 if is_single else np.float64)
        blend(self._outside.matrix.T, 1 / energy, self.inside.T, weight / energy, diagonal, total)
        leading = slice(lead.n_dims)
        total[leading, leading] += UNSEEN_SHARE * lead.any_source.T[leading, leading]
        return solved(total.T, fields) / energy

    def moved_to(self, basis: Basis, restriction: Restriction | None) -> Self:
        """With no restriction, its lead field is the same."""
        moved = copy(self)
        moved._basis = basis
        if restriction:
            moved._inside, moved._outside = (
                Scatter(restricted(restriction, own.matrix)) for own in (self._inside, self._outside)
            )
        return moved


class RunningSplit(BandSplit):
    """Of the clean samples, whose weight falls by e in a long window's time."""

    def __init__(self, basis: Basis, band: Band) -> None:
        rank, sfreq = basis.lead.rank, basis.rates.working
        super().__init__(basis, np.zeros((rank, rank)), np.zeros((rank, rank)), 0.0)
        self._filters = [CausalFilter(design(band, sfreq), rank) for design in (band_pass, band_stop)]
        self._decay = float(np.exp(-1 / (basis.settings.long_window * sfreq)))
        self.reader = Reader(basis.long)

    def catch_up(self, most: int | None = None) -> None:
        if not self.reader.n_unread:
            return
        wide = self._basis.lead.whiten(self.reader.unread(most))
        weights, decay = self._decay ** np.arange(wide.shape[1] - 1, -1, -1), self._decay ** wide.shape[1]
        self._count = decay * self._count + weights.sum()
        for part, scatter in zip(self._filters, (self._inside, self._outside), strict=True):
            scatter.add(Change(part(wide) * np.sqrt(weights), np.ones(len(weights)), decay))

    def moved_to(self, basis: Basis, restriction: Restriction | None) -> Self:
        moved = super().moved_to(basis, restriction)
        if restriction:
            moved._filters = [part.mixed(restriction) for part in self._filters]
        return moved


class Splits:
    """One basis's, each made when it is first needed. It takes over those of the one `before` that still hold."""

    def __init__(self, basis: Basis, before: "Splits | None" = None) -> None:
        self.basis = basis
        self._running: dict[Band, RunningSplit] = {}
        self._frozen: dict[Band, BandSplit] = {}
        if before and basis.follows(before.basis):
            self._take_over(before)

    def running(self) -> dict[str, BandSplit]:
        return {key: self._caught_up(window.band) for key, window in self.basis.bands.items()}

    def frozen(self) -> dict[str, BandSplit]:
        """A band that the baseline does not hold has only the running stream."""
        studies = self.basis.studies
        return {
            key: self._of_baseline(key) if key in studies else self._caught_up(window.band)
            for key, window in self.basis.bands.items()
        }

    def catches_up_with(self, other: "Splits") -> bool:
        """Do one turn's work toward all that the other has made. Returns whether none was left."""
        for key, window in self.basis.bands.items():
            if window.band in other._frozen and window.band not in self._frozen:
                self._of_baseline(key)
                return False
            if (
                window.band in other._running
                and (split := self._of_stream(window.band)).reader.n_unread > _SAMPLES_A_TURN
            ):
                split.catch_up(_SAMPLES_A_TURN)
                return False
        return True

    def _take_over(self, before: "Splits") -> None:
        basis, bands = self.basis, {window.band for window in self.basis.bands.values()}
        is_same = basis.lead is before.basis.lead
        restriction = None if is_same else basis.lead.restriction_from(before.basis.lead)
        if not (is_same or restriction):
            return
        self._running = {
            band: own.moved_to(basis, restriction) for band, own in before._running.items() if band in bands
        }
        if basis.baseline is before.basis.baseline:
            self._frozen = {
                band: own.moved_to(basis, restriction) for band, own in before._frozen.items() if band in bands
            }

    def _caught_up(self, band: Band) -> BandSplit:
        (split := self._of_stream(band)).catch_up()
        return split

    def _of_stream(self, band: Band) -> RunningSplit:
        if band not in self._running:
            self._running[band] = RunningSplit(self.basis, band)
        return self._running[band]

    def _of_baseline(self, key: str) -> BandSplit:
        study, whitener = self.basis.studies[key], self.basis.lead.whitener
        if (band := study.shape.band) not in self._frozen:
            inside, outside = (whitener @ scatter.matrix @ whitener.T for scatter in (study.inside, study.outside))
            self._frozen[band] = BandSplit(self.basis, inside, outside, study.n_samples)
        return self._frozen[band]
