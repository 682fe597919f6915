"""A condition's map, or the contrast of two."""

import numpy as np
from scipy import signal

from rtsource.arrays import Floats
from rtsource.covariance.loading import Prominence, in_band_loading, wide_loading, with_unseen_sources
from rtsource.experiment.conditions import Condition
from rtsource.imaging.methods import contrast, pseudo_z
from rtsource.imaging.snapshot import Snapshot
from rtsource.preprocessing.filters import band_stop


def condition_map(snapshot: Snapshot, conditions: list[Condition]) -> Floats:
    """Of one condition, or of the first against the second. A contrast needs the snapshot's past."""
    whitened = [snapshot.whitened(condition.covariance) for condition in conditions]
    with np.errstate(divide="ignore", invalid="ignore"):  # At silent points.
        if len(conditions) == 1:
            loading = wide_loading(snapshot.settings).raised(snapshot.lead.rank, snapshot.long_samples)
            inverse = loading.inverse(snapshot.whitened(snapshot.long))
            values = pseudo_z.over_window_noise(snapshot.scan(whitened[0], inverse=inverse))
        else:
            values = _contrast(snapshot, whitened, [condition.seconds for condition in conditions])
    values[snapshot.lead.silent] = np.nan
    return values.astype(np.float32)


def _contrast(snapshot: Snapshot, covariances: list[Floats], seconds: list[float]) -> Floats:
    """The filters are common to both, and come from both: they pass less of any samples that they were fitted to."""
    settings, sfreq, inverse = snapshot.settings, snapshot.rates.working, None
    if settings.regularization == "auto":
        pooled = np.average(covariances, axis=0, weights=seconds)
        outside = signal.sosfilt(band_stop(settings.band, sfreq), snapshot.lead.whitener @ snapshot.past.samples)
        independent_samples = 2 * (settings.band[1] - settings.band[0]) * sum(seconds)
        background = Prominence(pooled, outside @ outside.T).background
        loading = in_band_loading(background).raised(len(pooled), independent_samples)
        inverse = loading.inverse(with_unseen_sources(pooled, snapshot.lead.any_source))
    scan = snapshot.scan(covariances[0], covariances[1], inverse)
    if settings.change == "difference":
        return contrast.difference(scan)
    return contrast.relative(settings.change, contrast.most_changed(scan))
