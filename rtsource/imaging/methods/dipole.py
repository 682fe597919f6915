"""Least-squares dipoles, started at the beamformer's peaks and free to leave the grid."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import music, pseudo_z
from rtsource.imaging.methods.base import Estimate, SlowMethod
from rtsource.imaging.methods.subspace import Subspace, outside_of
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings.stages import ImagingSettings

_NEARBY_POINTS = 80
_REACH = 1.5  # Grid steps from the peak, within which the interpolation holds.


def local_gain(lead: LeadField, centre: Floats) -> Callable[[Floats], Floats]:
    """The (3, channels) gain at an offset in grid steps, as a cubic through the points around it."""
    offsets = (lead.geometry.positions - centre) / lead.geometry.spacing
    nearby = np.argsort(np.linalg.norm(offsets, axis=1))[:_NEARBY_POINTS]
    powers = np.array(list(combinations_with_replacement(range(4), 3)))

    def terms(offset: Floats) -> Floats:
        return np.insert(offset, 0, 1.0, axis=-1)[..., powers].prod(axis=-1)

    coefficients = np.linalg.lstsq(terms(offsets[nearby]), lead.model.gain[nearby].reshape(len(nearby), -1))[0]
    return lambda offset: (terms(offset) @ coefficients).reshape(3, -1)


def estimate(snapshot: Snapshot) -> Estimate:
    lead, space = snapshot.lead, Subspace(snapshot)
    if lead.model.gain.shape[1] != 3:
        raise RtsourceError('A dipole fit needs free orientations; set orientation = "free".')
    values = pseudo_z.over_window_noise(
        snapshot.scan(snapshot.in_band @ snapshot.in_band.T / snapshot.in_band.shape[1])
    )
    values[lead.silent] = np.nan
    peaks = np.array([source.position for source in music.from_peaks(space, values).sources]).reshape(-1, 3)
    whitener = space.root @ lead.whitener
    gains, offsets = [local_gain(lead, peak) for peak in peaks], np.zeros_like(peaks)

    def fields(index: int, offset: Floats) -> Floats:
        return np.linalg.svd(whitener @ gains[index](offset).T, full_matrices=False)[0][:, : lead.k]

    for index in range(len(peaks)):
        others = [fields(other, offsets[other]) for other in range(len(peaks)) if other != index]
        outside = outside_of(np.hstack([space.signal[:, :0], *others]))
        remaining = outside @ space.covariance @ outside

        def unexplained(
            offset: Floats, index: int = index, outside: Floats = outside, remaining: Floats = remaining
        ) -> float:
            basis = np.linalg.qr(outside @ fields(index, offset))[0]
            return 1 - np.linalg.eigvalsh(basis.T @ remaining @ basis)[-1] / np.trace(remaining)

        offsets[index] = minimize(unexplained, offsets[index], bounds=[(-_REACH, _REACH)] * 3, tol=1e-8).x
    fitted = np.array([gain(offset) for gain, offset in zip(gains, offsets, strict=True)])
    return Estimate(values, space.sources(peaks + lead.geometry.spacing * offsets, fitted))


def method(settings: ImagingSettings) -> SlowMethod:
    return SlowMethod(estimate, unit="ratio", most_rate=2)
