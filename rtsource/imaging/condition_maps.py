"""A condition's map, or the contrast of two."""

from collections.abc import Callable

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import NotFound, some
from rtsource.imaging.engine import Engine
from rtsource.imaging.methods import contrast, pseudo_z


def condition_map(engine: Engine, label: str, versus: str | None) -> Callable[[], Floats]:
    """Copies what it needs at once; the function that it returns does the slow part, on any thread."""
    known = engine.events.conditions.by_label
    labels = [label] if versus is None else [label, versus]
    if missing := [name for name in labels if name not in known]:
        raise NotFound(f"No trial of {missing[0]!r} has been seen; the conditions so far are: {some(known) or 'none'}.")
    covariances = [known[name].covariance for name in labels]
    snapshot = engine.snapshot(np.all([known[name].usable for name in labels], axis=0))

    def compute() -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # At silent points.
            scan = snapshot.scan(*map(snapshot.whitened, covariances))
            values = pseudo_z.over_window_noise(scan) if versus is None else contrast.difference(scan)
        values[snapshot.lead.silent] = np.nan
        return values.astype(np.float32)

    return compute
