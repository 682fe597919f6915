"""How far a frame can be trusted."""

import math

import numpy as np

from rtsource.frames import Quality
from rtsource.imaging.intake import Intake
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.scanner import Adaptation, Mapped
from rtsource.settings.stages import ImagingSettings

_FEWEST_IN_SHORT_WINDOW = 4.0


def assess(
    intake: Intake,
    lead: LeadField,
    mapped: Mapped,
    settings: ImagingSettings,
    flags: tuple[str, ...],
) -> Quality:
    bad, faults, adaptation = lead.unusable, intake.channels.faults, mapped.adaptation
    return Quality(
        flags=flags,
        rank=lead.rank,
        scanned=1 - int(np.count_nonzero(np.isnan(mapped.values))) / len(mapped.values),
        regularization=float(adaptation.regularization),
        bad_channels={lead.model.names[index]: faults.get(index, "bad in the baseline") for index in bad},
        independent_samples=adaptation.independent_samples,
        covariance_error=covariance_error(lead.rank, adaptation),
        warnings=_warnings(intake, lead.rank, settings),
    )


def covariance_error(rank: int, adaptation: Adaptation) -> float:
    """Sillekens (2008) equation 4.76, over the norm of the noise's own covariance."""
    share, aspect = max(adaptation.noise_share, 1e-6), rank / adaptation.independent_samples
    # Chance spreads a window's eigenvalues, which the inverse's trace takes for less noise (Marchenko and Pastur).
    share /= max(share, 1 - aspect * share / (share + adaptation.regularization))
    snr = 1 / share - 1
    return math.sqrt(max(0.0, aspect * (2 * snr + 1)))


def _warnings(intake: Intake, rank: int, settings: ImagingSettings) -> tuple[str, ...]:
    found = []
    if intake.long.held == intake.long.length and intake.independent_samples < rank:
        found.append(
            f"The long window holds {intake.independent_samples:.0f} independent samples for {rank} dimensions, "
            "too few to adapt to; lengthen long_window or widen wide_band."
        )
    if (few := 2 * (settings.band[1] - settings.band[0]) * settings.short_window) < _FEWEST_IN_SHORT_WINDOW:
        found.append(
            f"The short window holds {few:.1f} independent samples, so powers swing by chance; "
            "lengthen short_window or widen the band."
        )
    return tuple(found)
