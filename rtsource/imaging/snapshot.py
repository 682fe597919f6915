"""The engine's state at one instant, for work that is too slow for every map."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import signal

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.inverse import LoadedInverse
from rtsource.covariance.loading import Loading, textbook_loading
from rtsource.errors import NotReady, RtsourceError
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.scan import Scan
from rtsource.imaging.virtual_sensor import RegionFields, strongest_filter
from rtsource.preprocessing.filters import GUARD, Rates, band_pass
from rtsource.settings.stages import ImagingSettings

_NOISE_LOADING = Loading(0.1)


class Past(NamedTuple):
    """The long window's wide-band (channels, samples), with their times and the reference channel."""

    samples: Floats
    times: Floats
    reference: Floats


@dataclass(frozen=True)
class Snapshot:
    """Its fields are over the channels, of which only the `usable` count; its properties are whitened.

    `long` is the long window's covariance, of `long_samples` independent samples, and `short` the short one's factor.
    `clean_seconds` have gone into the long window since the start.
    """

    engines_lead: LeadField
    usable: Mask
    settings: ImagingSettings
    rates: Rates
    clean_seconds: float
    long_samples: float
    long: Floats
    short: Floats
    past: Past
    markers: tuple[tuple[float, str], ...]
    regions: dict[str, Indices]
    noise_is_known: ClassVar[bool] = False
    """Whether the whitener makes it 1 in the band too, so that its level need not be estimated."""

    @cached_property
    def lead(self) -> LeadField:
        return self.engines_lead.with_only(self.usable)

    @property
    def loading(self) -> Loading:
        return textbook_loading(self.settings).raised(self.lead.rank, self.long_samples)

    @cached_property
    def inverse(self) -> Floats:
        """P, of the long window."""
        return self.loading.inverse(self.whitened(self.long))

    @property
    def noise_share(self) -> float:
        covariance, regularization = self.whitened(self.long), self.loading.regularization
        loading = regularization * float(np.trace(covariance)) / self.lead.rank
        return LoadedInverse(covariance, loading).noise_share(regularization)

    @cached_property
    def wide(self) -> Floats:
        """(rank, samples) of the whole past."""
        if len(self.past.times) < self.settings.short_window * self.rates.working:
            raise NotReady("There are too few clean samples yet; wait a second.")
        return self.lead.whitener @ self.past.samples

    @property
    def recent(self) -> slice:
        """The analysis window, within the past."""
        return slice(-round(self.settings.analysis_window * self.rates.working), None)

    @cached_property
    def in_band(self) -> Floats:
        """(rank, samples) of the analysis window."""
        lead_in = self.wide[:, self.recent.start - round(self.rates.working) :]
        return signal.sosfilt(band_pass(self.settings.band, self.rates.working), lead_in)[:, self.recent]

    @property
    def independent_samples(self) -> float:
        """In the band, in the analysis window."""
        low, high = self.settings.band
        return 2 * (high - low) * self.wide[:, self.recent].shape[1] / self.rates.working

    def band_inverse(self, covariance: Floats, independent_samples: float) -> Floats:
        """P for a covariance of the band itself, whose few samples need more loading."""
        loading = textbook_loading(self.settings).raised(len(covariance), independent_samples)
        root = self.noise[0]
        return root.T @ loading.inverse(root @ covariance @ root.T) @ root

    @cached_property
    def noise(self) -> tuple[Floats, Floats]:
        """A matrix T that whitens the noise, and the noise's covariance after it.

        Without a noise covariance, the past outside the band stands in for one: it holds the background
        but no rhythm. Its loading leaves the quietest directions under 1.
        """
        (low, high), (lowest, highest) = self.settings.band, self.rates.wide_band
        low, high = low / GUARD, min(high * GUARD, 0.49 * self.rates.working)
        if self.settings.noise == "sensor" or high - low > 0.75 * (highest - lowest):
            return np.eye(self.lead.rank), np.eye(self.lead.rank)
        outside = signal.sosfilt(
            signal.butter(3, (low, high), "bandstop", fs=self.rates.working, output="sos"), self.wide
        )
        variances, axes = np.linalg.eigh(outside @ outside.T / outside.shape[1])
        independent = outside.shape[1] * 2 * (highest - lowest - high + low) / self.rates.working
        loaded = variances + _NOISE_LOADING.raised(len(axes), independent).regularization * variances.mean()
        return (axes / np.sqrt(loaded)).T, np.diag(variances / loaded)

    @cached_property
    def reference(self) -> Floats:
        """The wide-band samples, beside the past, of the reference channel or region."""
        name = self.settings.reference
        if name is None:
            raise RtsourceError("This method needs a reference; name a channel or a watched region as reference.")
        samples = self.past.reference
        if name in self.regions:
            fields = RegionFields(self.lead, self.regions[name])
            outputs = (passed := self.inverse @ fields.basis).T @ self.in_band
            weights, _ = strongest_filter(fields, passed, outputs @ outputs.T)
            samples = weights @ self.wide
        if not samples[self.recent].any():
            raise NotReady(f"The reference {name!r} is flat; check it.")
        return samples / np.abs(samples).max()

    def whitened(self, covariance: Floats) -> Floats:
        return self.lead.whitener @ covariance @ self.lead.whitener.T

    def form(self, kernel: Floats) -> Floats:
        """L'KL at every point, for a symmetric (rank, rank) kernel."""
        return self.lead.tiles.kernel_form(kernel).take(self.lead.geometry.place_of, axis=2)

    def power(self, vectors: Floats) -> Floats:
        """L'VV'L at every point."""
        return self.lead.tiles.powers(vectors[:, None])[0].take(self.lead.geometry.place_of, axis=2)

    def scan(self, active: Floats, control: Floats | None = None, inverse: Floats | None = None) -> Scan:
        """Every point's forms, for whitened covariances."""
        inverse = self.inverse if inverse is None else inverse
        response = self.form(inverse)
        return Scan(
            lead=self.lead,
            points=np.arange(response.shape[-1]),
            response=response,
            power=self.form(inverse @ active @ inverse),
            control=response[:0] if control is None else self.form(inverse @ control @ inverse),
        )
