"""An average's map at any latency, by the methods of the live maps. Its noise is that before the markers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtsource.arrays import Floats
from rtsource.covariance.loading import Loading
from rtsource.errors import NotReady, RtsourceError
from rtsource.experiment.evoked.average import Average
from rtsource.frames import Analysis
from rtsource.imaging.analysis import analyse
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import METHODS
from rtsource.imaging.methods.base import Estimate, Method, SlowMethod
from rtsource.imaging.nulling import without_channels
from rtsource.imaging.snapshot import Past, Snapshot
from rtsource.preprocessing.channels import by_type
from rtsource.preprocessing.filters import Rates
from rtsource.settings.stages import ImagingSettings
from rtsource.settings.values import EVOKED_METHODS

# Of each sensor type's mean variance, and of the trials' whitened covariance. Both are MNE's defaults.
_NOISE_LOADING, _DATA_LOADING = 0.1, 0.05


@dataclass(frozen=True)
class _Instant(Snapshot):
    """Its `short` samples are all that is imaged, and its lead field's whitener makes their noise 1."""

    independent: float = 1.0
    noise_is_known = True

    @property
    def loading(self) -> Loading:
        return Loading(_DATA_LOADING if self.settings.regularization == "auto" else self.settings.regularization)

    @cached_property
    def in_band(self) -> Floats:
        return self.lead.whitener @ self.short * np.sqrt(self.short.shape[1])

    @property
    def independent_samples(self) -> float:
        return self.independent


class EvokedImaging:
    """It keeps what the next latency can use again."""

    def __init__(self, average: Average, engines_lead: LeadField, settings: ImagingSettings, rates: Rates) -> None:
        self.average, self.engines_lead = average, engines_lead.whole
        self._settings, self._rates = settings.model_copy(update={"noise": "sensor"}), rates

    @cached_property
    def projected(self) -> Floats:
        """(channels, channels): it takes out the reference, the projectors and the bad channels."""
        usable = self.average.usable
        return self.engines_lead.left.without(~usable)(np.eye(len(usable)))

    @cached_property
    def noise(self) -> Floats:
        """Of one trial, loaded as `mne.cov.regularize` does."""
        noise = self.projected @ self.average.noise @ self.projected.T
        for members in by_type(self.engines_lead.model.kinds).values():
            rank = max(1.0, self.projected.diagonal()[members].sum())
            noise[members, members] += _NOISE_LOADING * noise.diagonal()[members].sum() / rank
        return noise

    @cached_property
    def lead(self) -> LeadField:
        model = self.engines_lead.model
        whitener = without_channels(model.whitener, ~self.average.usable)
        variances, axes = np.linalg.eigh(whitener @ self.noise @ whitener.T / self.average.trials)
        if len(variances) <= model.n_orientations or not variances[0] > 1e-12 * variances[-1]:
            raise NotReady("The trials have no noise before their markers, or too few good channels; check the data.")
        whitener = (axes / np.sqrt(variances)).T @ whitener
        return LeadField(replace(model, whitener=whitener), self.engines_lead.geometry, exact=True)

    def at(self, latency: float, name: str, width: float = 0.0) -> Analysis:
        """The mean power of the samples within `width` seconds around the latency, or that of the nearest."""
        times = self.average.times
        half_sample = (times[1] - times[0]) / 2
        if not times[0] - half_sample <= latency <= times[-1] + half_sample:
            raise RtsourceError(
                f"The latency {latency:g} lies outside the trials; give seconds from {times[0]:.3g} to {times[-1]:.3g}."
            )
        if not 0 <= width <= times[-1] - times[0]:
            raise RtsourceError(f"The width {width:g} does not fit the trials; give it in seconds, or 0.")
        gaps = np.abs(times - latency)
        chosen = (gaps <= width / 2 + 1e-9) | (np.arange(len(times)) == gaps.argmin())
        independent = 1 + 2 * self.average.bandwidth * width
        return self.of_samples(self.average.mean[:, chosen], name, float(times[gaps.argmin()]), independent)

    def of_samples(
        self, samples: Floats, name: str, latency: float = 0.0, independent: float = 1.0, sources: int | None = None
    ) -> Analysis:
        settings = self._settings.model_copy(update={"method": name, "sources": sources or self._settings.sources})
        method, average = evoked_method(settings), self.average
        snapshot = _Instant(
            engines_lead=self.lead,
            usable=self.lead.usable,
            settings=settings,
            rates=self._rates,
            clean_seconds=np.inf,
            long_samples=np.inf,
            # Filters for the noise alone make a scan of least-squares fits, where a dipole is best started.
            long=(self.noise if name == "dipole" else average.activity) / average.trials,
            short=samples / np.sqrt(samples.shape[1]),
            past=Past(samples[:, :0], average.times[:0], average.times[:0]),
            markers=(),
            regions={},
            independent=independent,
        )
        return replace(analyse(snapshot, name, method, latency, ()), band=(0.0, average.bandwidth))


def evoked_method(settings: ImagingSettings) -> SlowMethod:
    if settings.method not in EVOKED_METHODS:
        raise RtsourceError(
            f"{settings.method!r} does not image an average; choose one of {', '.join(EVOKED_METHODS)}."
        )
    if not isinstance(method := METHODS[settings.method](settings), Method):
        return method

    def estimate(snapshot: Snapshot) -> Estimate:
        active = snapshot.whitened(snapshot.short @ snapshot.short.T)
        return Estimate(method.values(snapshot.scan(active, np.eye(len(active)) if method.control else None)))

    return SlowMethod(estimate, method.unit, most_rate=1)
