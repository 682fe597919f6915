"""Maps from MNE, and from the textbook formulas, to hold the engine against."""

import mne
import numpy as np
from scipy import signal

from rtsource.frames import SourceSpace
from rtsource.head.minimum_norm import minimum_norm_kernel
from rtsource.imaging.leadfield import ForwardModel, LeadField
from rtsource.imaging.patches import Geometry
from rtsource.preprocessing.filters import Rates, band_pass, wide_band


def filtered(samples, sfreq, settings):
    """The wide-band and in-band signals, each in one pass, and their rate."""
    rates = Rates.plan(sfreq, settings)
    wide = signal.sosfilt(wide_band(rates, settings.mains), samples - samples[:, :1])
    wide = wide[:, rates.decimation - 1 :: rates.decimation]
    return wide, signal.sosfilt(band_pass(settings.band, rates.working), wide), rates.working


def covariances(samples, sfreq, settings):
    """The long and the short covariance at the end of `samples`."""
    wide, in_band, rate = filtered(samples, sfreq, settings)
    length = round(settings.long_window * rate)
    ages = np.arange(wide.shape[1])[::-1]
    weights = np.exp(-2 * ages / length) if settings.forgetting == "exponential" else (ages < length) * 1.0
    short = in_band[:, -round(settings.short_window * rate) :]
    return (wide * weights) @ wide.T / weights.sum(), short @ short.T / short.shape[1]


def as_covariance(matrix, info):
    return mne.Covariance(matrix, info.ch_names, [], info["projs"], nfree=10_000)


def mne_filters(info, forward, long, noise_cov, quality, pick_ori="max-power", weight_norm="unit-noise-gain"):
    # MNE's loading is over the mean of all the channels' eigenvalues, empty ones included.
    return mne.beamformer.make_lcmv(
        info,
        forward,
        as_covariance(long, info),
        reg=quality.regularization * len(long) / quality.rank,
        noise_cov=noise_cov,
        pick_ori=pick_ori,
        weight_norm=weight_norm,
        reduce_rank="eeg" not in info.get_channel_types(),
        rank="info",
        verbose="error",
    )


def mne_map(filters, short, info):
    return mne.beamformer.apply_lcmv_cov(as_covariance(short, info), filters, verbose="error").data[:, 0]


def plain_lead_field(gain, positions):
    """For magnetometers in white noise, with nothing removed."""
    count = gain.shape[2]
    model = ForwardModel(gain, 2, np.eye(count), tuple(map(str, range(count))), ("mag",) * count, minimum_norm_kernel)
    return LeadField(model, Geometry(SourceSpace(positions)), exact=True)
