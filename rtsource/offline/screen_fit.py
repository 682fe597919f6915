"""Refits the screen's threshold for one array of sensors."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from rtsource.covariance.bands import MAIN
from rtsource.formats.screen_fit import write_threshold
from rtsource.head.model import HeadModel
from rtsource.imaging.engine import Engine
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.patches import Geometry
from rtsource.imaging.screen.screens import Threshold, papers_samples, safe_samples
from rtsource.imaging.screen.threshold_fit import fit_threshold
from rtsource.run.planning import engine_model
from rtsource.sensors.readers import read_noise_cov
from rtsource.sensors.whitening import Whitening
from rtsource.settings import Settings

_TRIALS = 400  # At each SNR.


def fit_screen(
    head: HeadModel, sfreq: float, settings: Settings, out: Path, progress: Callable[[str, float], None]
) -> Threshold:
    """Fit for the screen, band and short window in `settings`."""
    whitening = Whitening(head.sensors, settings, read_noise_cov(settings.noise_cov) if settings.noise_cov else None)
    model = engine_model(head, head.gain(partial(progress, "Lead field")), whitening.matrix())
    lead = LeadField(model, Geometry(head.space), settings.exact)
    n_samples = Engine(lead, sfreq, settings).basis.bands[MAIN].short.n_components
    choose = safe_samples if settings.screen == "safe" else papers_samples
    columns = np.pad(lead.columns, [(0, 0), (0, lead.rank - lead.n_dims), (0, 0)])
    threshold = fit_threshold(columns, n_samples, choose, _TRIALS, partial(progress, "Monte Carlo"))
    write_threshold(out, threshold, head.sensors.names)
    return threshold
