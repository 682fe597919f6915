"""The minimum-norm operators, for a lead field that is already whitened.

They are MNE's, to which the tests hold them. Its own would stall the live maps, as SciPy's SVD keeps the GIL.
"""

import numpy as np

from rtsource.arrays import Floats

_MOST_STEPS, _SETTLED = 20, 1e-6
_SILENT = 1e-7  # Of a point's strongest orientation, in energy.


def minimum_norm_kernel(gain: Floats, whitener: Floats, method: str, snr: float) -> Floats:
    """(3 x points, rank) float32: R G'(G R G' + I / snr^2)^-1, with free orientations and no depth weighting."""
    fields = _times(gain, whitener.T)
    weighted = _eloreta_weighted(fields, snr) if method == "eloreta" else fields
    modelled, scale = _data_covariance(fields, weighted)
    kernel = _times(weighted, scale * _loaded_inverse(modelled, snr))
    if method in ("dspm", "sloreta"):
        # Over the deviation that the noise gives (Dale et al. 2000), or the model's sources too (Pascual-Marqui 2002).
        other = kernel if method == "dspm" else scale * snr**2 * fields
        kernel /= np.sqrt(np.einsum("pcr,pcr->p", kernel, other).clip(np.finfo(float).tiny))[:, None, None]
    return np.pad(kernel.astype(np.float32), [(0, 0), (0, 3 - gain.shape[1]), (0, 0)]).reshape(-1, len(whitener))


def _eloreta_weighted(fields: Floats, snr: float) -> Floats:
    """R G', where each point's R is the inverse root of its G'(G R G' + I / snr^2)^-1 G (Pascual-Marqui 2007)."""
    weighted, before = fields, np.zeros(1)
    for _ in range(_MOST_STEPS):
        inverse = _loaded_inverse(_data_covariance(fields, weighted)[0], snr)
        energies, axes = np.linalg.eigh(_times(fields, inverse) @ fields.mT)
        roots = np.where(energies > _SILENT * energies[:, -1:].clip(0), energies, np.inf) ** -0.5
        weights = (axes * roots[:, None]) @ axes.mT
        weighted = (weights := weights / np.linalg.norm(weights)) @ fields
        if np.linalg.norm(weights - before) < _SETTLED:
            break
        before = weights
    return weighted


def _data_covariance(fields: Floats, weighted: Floats) -> tuple[Floats, float]:
    """G R G' with the noise's trace, and the factor on R that gives it that."""
    rank = fields.shape[2]
    covariance = fields.reshape(-1, rank).T @ weighted.reshape(-1, rank)
    return covariance * (scale := rank / float(covariance.trace())), scale


def _loaded_inverse(covariance: Floats, snr: float) -> Floats:
    return np.linalg.inv(covariance + np.eye(len(covariance)) / snr**2)


def _times(fields: Floats, matrix: Floats) -> Floats:
    """As one large product."""
    return (fields.reshape(-1, fields.shape[2]) @ matrix).reshape(*fields.shape[:2], -1)
