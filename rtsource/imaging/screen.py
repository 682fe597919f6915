"""Hong and Jun's (2012) screen: scan only where the lead field correlates with the data."""

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.imaging.leadfield import LeadField

_ALPHA, _BETA = 0.214, 11.309  # Equation 4.3.
_MARGINS = (0.55, 0.7)
_HYSTERESIS = 0.45


def eigen_temporal(window: Floats) -> tuple[Floats, Floats]:
    """The eigen-temporal samples M V (equation 3.6) at unit length, and their energies, largest first."""
    energies, axes = np.linalg.eigh(window.T @ window)
    real = energies > 1e-12 * energies[-1]
    energies, axes = energies[real][::-1], axes[:, real][:, ::-1]
    return window @ (axes / np.sqrt(energies)), energies


def rms_correlation(products: Floats) -> Floats:
    """Equations 3.1 and 3.2, from the (k, samples, points) products of unit samples and orthonormal columns."""
    return np.sqrt(np.einsum("kcp,kcp->p", products, products) / products.shape[1])


def estimate_snr(energies: Floats) -> float:
    """Signal over noise energy, if the median component holds only noise."""
    noise = len(energies) * energies[len(energies) // 2]
    return max(float(energies.sum() / noise) - 1, 1e-6)


def margin(snr: float, alpha: float = _ALPHA, beta: float = _BETA) -> float:
    """a(SNR) of equation 4.2: how many deviations above the mean the threshold lies."""
    return max(alpha * float(np.log(beta * snr)), 0.0)


class Screen:
    """The screen made safe and steady.

    Every in-band direction counts alike, whatever its energy, so a strong source cannot crowd out a weak
    one. A patch is judged at its central point, and leaves at a lower threshold than it entered.
    """

    def __init__(self, lead: LeadField) -> None:
        self._geometry = geometry = lead.geometry
        patches = np.arange(len(geometry.members))
        centres = lead.tiles(patches)[patches, :, :, geometry.central_member]
        self._centres = np.ascontiguousarray(centres.transpose(1, 2, 0))
        self._most_directions = max(1, lead.rank // 3)
        self._kept = np.zeros(len(patches), dtype=bool)

    def keep(self, window: Floats, followed: Indices) -> Mask:
        """The patches to scan for a whitened (rank, components) window, with all around `followed` points."""
        samples, energies = eigen_temporal(window)
        samples = samples[: self._centres.shape[1], : self._most_directions]
        scores = rms_correlation(samples.T.astype(np.float32) @ self._centres)
        entry = np.clip(margin(estimate_snr(energies)), *_MARGINS)
        self._kept = scores >= scores.mean() + scores.std() * (entry - _HYSTERESIS * self._kept)
        self._kept[scores.argmax()] = True
        self._kept[self._geometry.patch_of[self._geometry.neighbours[followed]]] = True
        return self._kept.copy()
