"""Double-scanning MUSIC and its recursive form (Ilmoniemi and Sarvas 2019, section 7.6), on screened points."""

from functools import partial

import numpy as np
from scipy.linalg import orth

from rtsource.arrays import Floats, Indices
from rtsource.imaging.methods import music
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.subspace import Subspace, outside_of
from rtsource.imaging.snapshot import Snapshot
from rtsource.kernels import forms
from rtsource.kernels.scan import largest_ratio
from rtsource.settings.stages import ImagingSettings

_SCREENED = 0.3  # Share of the points. Each of a synchronous pair still correlates with their sum.
_PARTNERS = 120  # Spread over the screened points; the best are then moved to their exact places.
_REFINEMENTS = 4
_NEAREST_PARTNER = 0.025  # m. Two nearer dipoles can mimic any source between them.
_DILEMMA = 0.03  # What is left of the signal after out-projecting its own source must not count (section 7.5.1).


class Pairs:
    """The screened points' orthonormal fields, with the sources already `found` projected out."""

    def __init__(self, space: Subspace, points: Indices, found: Floats) -> None:
        lead, outside = space.snapshot.lead, outside_of(found)
        self._positions = lead.geometry.positions[points]
        # In the smallest space that holds the fields and the signal.
        fields, signal = outside @ space.root[:, : lead.n_dims], outside @ space.signal
        basis = orth(np.hstack([fields / np.linalg.norm(fields), signal]))
        columns = (basis.T @ fields / np.linalg.norm(fields)).astype(np.float32) @ lead.at(points)
        norms = forms.gram(columns, columns).astype(float)
        norms += 1e-4 * np.median(np.trace(norms)) * forms.identity(lead.k, len(points))
        self._columns = np.einsum("ijp,jdp->idp", forms.inverse_root(norms).astype(np.float32), columns)
        self._signal = (basis.T @ signal).astype(np.float32)
        self._shares = self._signal.T @ self._columns

    def with_partner(self, partner: int) -> Floats:
        """Equation 7.40: every point's MUSIC localizer once the partner's fields are out."""
        own, shares = self._columns[:, :, partner], self._shares[:, :, partner]
        overlap = own @ self._columns
        left = self._signal.T @ self._signal - shares.T @ shares
        weights = np.linalg.cholesky(np.linalg.inv(left + _DILEMMA * np.eye(len(left)))).T.astype(np.float32)
        seen = weights @ (self._shares - shares.T @ overlap)
        norms = (1 + 1e-4) * forms.identity(len(own), overlap.shape[-1]) - forms.gram(overlap, overlap)
        values = largest_ratio(forms.gram(seen, seen), norms)
        values[np.linalg.norm(self._positions - self._positions[partner], axis=1) < _NEAREST_PARTNER] = 0
        return values

    def localizer(self) -> Floats:
        """Equation 7.39: the most over partners."""
        count = len(self._positions)
        partners = np.random.default_rng(0).choice(count, min(count, _PARTNERS), replace=False)
        values = np.fmax.reduce([self.with_partner(partner) for partner in partners])
        best = int(np.nanargmax(values))
        for _ in range(_REFINEMENTS):
            latest = self.with_partner(best)
            values, best = np.fmax(values, latest), int(np.nanargmax(latest))
        return values


def step(space: Subspace, screened: Indices, found: Floats, taken: list[int]) -> tuple[Floats, int, Floats]:
    """Equation 7.48."""
    values = np.full(len(space.snapshot.lead.geometry.positions), np.nan)
    values[screened] = Pairs(space, screened, found).localizer()
    point = space.highest(values, taken)
    return values, point, space.fields(point)


def estimate(recursive: bool, snapshot: Snapshot) -> Estimate:
    space = Subspace(snapshot)
    correlations = music.step(space, False, space.signal[:, :0], [])[0]
    screened = np.flatnonzero(correlations >= np.nanquantile(correlations, 1 - _SCREENED))
    if recursive:
        return space.estimate(*space.search(partial(step, space, screened))[:2])
    return music.from_peaks(space, step(space, screened, space.signal[:, :0], [])[0])


def method(settings: ImagingSettings) -> SlowMethod:
    return SlowMethod(partial(estimate, settings.method == "rds-music"), "squared subspace correlation", most_rate=1)
