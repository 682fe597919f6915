"""A condition's map, or the contrast of two."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from rtsource.arrays import Floats
from rtsource.covariance.loading import Prominence, wide_loading, with_unseen_sources
from rtsource.errors import NotFound, some
from rtsource.imaging.engine import Engine
from rtsource.imaging.methods import contrast, pseudo_z
from rtsource.imaging.snapshot import Snapshot
from rtsource.preprocessing.filters import band_stop


def condition_map(engine: Engine, label: str, versus: str | None) -> Callable[[], Floats]:
    """Copies what it needs at once; the function that it returns does the slow part, on any thread."""
    known = engine.events.conditions.trials
    labels = [label] if versus is None else [label, versus]
    if missing := [name for name in labels if name not in known]:
        raise NotFound(f"No trial of {missing[0]!r} has been seen; the conditions so far are: {some(known) or 'none'}.")
    conditions = [engine.events.conditions.so_far(name) for name in labels]
    usable = np.all([condition.usable for condition in conditions], axis=0)
    snapshot = engine.snapshot(usable, with_past=versus is not None)

    def compute() -> Floats:
        whitened = [snapshot.whitened(condition.covariance) for condition in conditions]
        with np.errstate(divide="ignore", invalid="ignore"):  # At silent points.
            if versus is None:
                loading = wide_loading(snapshot.settings).raised(snapshot.lead.rank, snapshot.long_samples)
                inverse = loading.inverse(snapshot.whitened(snapshot.long))
                values = pseudo_z.over_window_noise(snapshot.scan(whitened[0], inverse=inverse))
            else:
                values = _contrast(snapshot, whitened, [condition.samples for condition in conditions])
        values[snapshot.lead.silent] = np.nan
        return values.astype(np.float32)

    return compute


def _contrast(snapshot: Snapshot, covariances: list[Floats], counts: list[int]) -> Floats:
    """The filters are common to both, and come from both: they pass less of any samples that they were fitted to."""
    settings, sfreq, inverse = snapshot.settings, snapshot.rates.working, None
    if settings.regularization == "auto":
        pooled = np.average(covariances, axis=0, weights=counts)
        outside = signal.sosfilt(band_stop(settings.band, sfreq), snapshot.lead.whitener @ snapshot.past.samples)
        independent_samples = 2 * (settings.band[1] - settings.band[0]) * sum(counts) / sfreq
        loading = Prominence(pooled, outside @ outside.T).loading.raised(len(pooled), independent_samples)
        inverse = loading.inverse(with_unseen_sources(pooled, snapshot.lead))
    scan = snapshot.scan(covariances[0], covariances[1], inverse)
    if settings.change == "difference":
        return contrast.difference(scan)
    return contrast.relative(settings.change, contrast.most_changed(scan))
