"""What keeps a filter from cancelling its own source, and from fitting a window's chance.

A filter is w = P l, with P = (C + loading I)^-1 + F. Loading raises C's small eigenvalues, and so blurs the map. The
fixed part F limits how deep a null can be, and leaves the small eigenvalues alone. Real EEG needs that: a few huge
components rule its mean eigenvalue, so enough loading to protect a strong source leaves no adaptation at all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rtsource.arrays import Floats
from rtsource.covariance.inverse import as_matrix
from rtsource.kernels.dense import inverse_from_root, inverse_root
from rtsource.kernels.loading import BACKGROUND_LOADING, loaded, mean_eigenvalue
from rtsource.settings.stages import ImagingSettings

TEXTBOOK = 0.7  # With no fixed part, the least at which a source of 150 nAm between grid points survives.
_AMPLE = 5.0  # Independent samples a dimension.

# Chosen on `benchmarks.defaults` and `benchmarks.people` together.
_WIDE_FIXED = 0.001
_IN_BAND, _IN_BAND_FIXED = 0.01, 0.03
UNSEEN_SHARE = 0.4
_MOST_RHYTHMS = 5  # Directions that are left out of the background's level.
_MOST_PROMINENT = 20


@dataclass(frozen=True, eq=False)
class Loading:
    """`regularization` is over the mean eigenvalue.

    F is `fixed_share` times the identity over the loading, or times the inverse of a `background`, if given.
    """

    regularization: float
    fixed_share: float = 0.0
    inverse_background: Floats | None = None

    def raised(self, rank: int, independent_samples: float) -> "Loading":
        """For a thin window, as the spread of its eigenvalues is."""
        if independent_samples >= _AMPLE * rank:
            return self
        thinness = float(np.sqrt(_AMPLE * rank / independent_samples))
        return Loading(self.regularization * thinness, self.fixed_share, self.inverse_background)

    def fixed_part(self, scatter: Floats, count: float) -> Floats | None:
        """For the inverse of the scatter of `count` samples. A 0-d one multiplies the identity."""
        if self.inverse_background is not None:
            return self.fixed_share / count * self.inverse_background
        if self.fixed_share:
            return np.array(self.fixed_share / (self.regularization * mean_eigenvalue(scatter)))
        return None

    def inverse(self, covariance: Floats) -> Floats:
        """P."""
        adaptive, fixed = np.linalg.inv(self.loaded(covariance)), self.fixed_part(covariance, 1.0)
        return adaptive if fixed is None else adaptive + as_matrix(fixed, len(adaptive))

    def loaded(self, covariance: Floats) -> Floats:
        return loaded(covariance, self.regularization)


BACKGROUND = Loading(BACKGROUND_LOADING)
"""For the signal outside the band."""


def textbook_loading(settings: ImagingSettings) -> Loading:
    return Loading(TEXTBOOK if settings.regularization == "auto" else settings.regularization)


def wide_loading(settings: ImagingSettings) -> Loading:
    """For the long window. A ratio to sensor noise is the textbook's, so its filters are too."""
    if settings.regularization == "auto" and settings.noise != "sensor":
        return Loading(BACKGROUND_LOADING, _WIDE_FIXED)
    return textbook_loading(settings)


def with_unseen_sources(covariance: Floats, any_source: Floats) -> Floats:
    """As if sources all over the brain were active too, which evens out the filters of shallow and deep points."""
    return covariance + UNSEEN_SHARE * np.trace(covariance) * any_source


def in_band_loading(background: Floats) -> Loading:
    """For filters from the band itself. Their fixed part knows the background but no rhythm, so it cancels none."""
    return Loading(_IN_BAND, _IN_BAND_FIXED, inverse_from_root(inverse_root(np.array(background, order="F"))))


class Prominence:
    """How far the highest directions of an in-band covariance stand out of the background, which is 1 for the bulk.

    The `background` is the loaded covariance outside the band, at the band's level. `filters` (rank, directions) have
    unit in-band output.
    """

    def __init__(self, in_band: Floats, outside: Floats) -> None:
        background, rank = BACKGROUND.loaded(outside), len(in_band)
        root = inverse_root(np.array(background, order="F"))
        relative = root @ in_band @ root.T
        highest = max(0, rank - _MOST_PROMINENT), rank - 1
        ratios, axes = linalg.eigh(relative, subset_by_index=highest, check_finite=False)
        n_rhythms = min(_MOST_RHYTHMS, rank // 3)
        bulk = (np.trace(relative) - ratios[len(ratios) - n_rhythms :].sum()) / (rank - n_rhythms)
        self.heights: Floats = ratios / bulk
        self.filters: Floats = root.T @ axes / np.sqrt(np.maximum(ratios, 1e-12 * bulk))
        self.background: Floats = bulk * background
