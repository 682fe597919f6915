"""What the source searches share: the band's signal subspace, the rule that counts sources, and their moments."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, orth

from rtsource.arrays import Floats
from rtsource.frames import Source
from rtsource.imaging.methods.base import Estimate
from rtsource.imaging.snapshot import Snapshot
from rtsource.kernels import forms
from rtsource.kernels.scan import largest_ratio

MOST_SOURCES = 8
_SEPARATION = 0.015  # m
_ABOVE_THE_EDGE = 1.3  # Times the largest eigenvalue that noise alone would give.
_SCANNED_DIMENSIONS = 20  # In a few samples, the best of all dipoles finds about as much noise as so many hold.
_RESIDUE = 0.03  # Of the strongest source: what projecting it out at a grid point may leave behind.
_FLOOR = 1e-4  # Keeps a ratio finite where a field has been projected out.


class Subspace:
    """The analysis window with its noise whitened by `root` and scaled to 1. Fields here are in that space."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        root, noise = snapshot.noise
        samples = root @ snapshot.in_band
        covariance = samples @ samples.T / samples.shape[1]
        variances, axes = np.linalg.eigh(covariance)
        variances, axes = variances[::-1], axes[:, ::-1]

        dimensions, independent = np.trace(noise), snapshot.independent_samples
        self.edge = _ABOVE_THE_EDGE * (1 + np.sqrt(dimensions / independent)) ** 2
        count = int(min(MOST_SOURCES, len(axes) // 3, independent // 3))
        if snapshot.noise_is_known:
            level, count = 1.0, min(MOST_SOURCES, len(axes) // 3, int(np.sum(variances > self.edge)))
            self.edge = _ABOVE_THE_EDGE * (1 + np.sqrt(min(dimensions, _SCANNED_DIMENSIONS) / independent)) ** 2
        else:
            for _ in range(2):  # The noise's level and the count depend on each other.
                level = variances[count:].sum() / (dimensions - min(count, dimensions / 2)) / (1 - count / independent)
                count = min(count, int(np.sum(variances > self.edge * level)))
        count = snapshot.settings.sources or max(1, count)
        self.root: Floats = root / np.sqrt(level)
        self.covariance: Floats = covariance / level
        self.signal: Floats = axes[:, :count]
        self.variances: Floats = variances[:count] / level

    def form(self, kernel: Floats) -> Floats:
        root = self.root[:, : self.snapshot.lead.n_dims]
        return self.snapshot.form(root.T @ kernel @ root)

    def fields(self, point: int) -> Floats:
        """(rank, k), one for each of the point's orientations."""
        lead = self.snapshot.lead
        return self.root[:, : lead.n_dims] @ lead.at(np.array([point]))[:, :, 0].T

    def localise(self, numerator: Floats, denominator: Floats, taken: list[int]) -> tuple[Floats, int, Floats]:
        """The map of l'Fl / l'Gl at its best orientations, its highest point, and that point's (rank, 1) field."""
        floor = _FLOOR * np.trace(denominator) / len(denominator) * np.eye(len(denominator))
        top, bottom = self.form(numerator), self.form(denominator + floor)
        values = largest_ratio(top, bottom)
        values[self.snapshot.lead.silent] = np.nan
        point = self.highest(values, taken)
        return values, point, self.fields(point) @ forms.best_direction(top[..., [point]], bottom[..., [point]])

    def highest(self, values: Floats, taken: list[int]) -> int:
        """Away from the points `taken`, around which a residue can score highly."""
        positions = self.snapshot.lead.geometry.positions
        near = (np.linalg.norm(positions[:, None] - positions[taken], axis=2) < _SEPARATION).any(axis=1)
        return int(np.nan_to_num(np.where(near, 0, values)).argmax())

    def explained(self, field: Floats, found: Floats) -> float:
        """The most variance that one direction among these fields adds to those `found`, over the noise's."""
        new = orth(outside_of(found) @ field, rcond=1e-3)
        return float(np.linalg.eigvalsh(new.T @ self.covariance @ new)[-1]) if new.size else 0.0

    def search(
        self, step: Callable[[Floats, list[int]], tuple[Floats, int, Floats]], most: int = MOST_SOURCES
    ) -> tuple[Floats, list[int], Floats]:
        """Repeat `step(fields found, their points)` while its source explains more than noise or a residue would.

        Returns the highest value of each point over the steps, the points found, and their fields.
        """
        wanted = self.snapshot.settings.sources
        points: list[int] = []
        maps: list[Floats] = []
        found, strongest = np.empty((len(self.root), 0)), 0.0
        while len(points) < (wanted or most):
            values, point, field = step(found, points)
            strongest = max(strongest, variance := self.explained(field, found))
            if not wanted and variance < max(self.edge, _RESIDUE * strongest):
                break
            found, points, maps = np.hstack([found, field]), [*points, point], [*maps, values]
        return np.fmax.reduce(maps or [values]), points, found

    def estimate(self, values: Floats, points: list[int]) -> Estimate:
        lead = self.snapshot.lead
        normals = None if lead.model.normals is None else lead.model.normals[points]
        return Estimate(values, self.sources(lead.geometry.positions[points], lead.model.gain[points], normals))

    def sources(self, positions: Floats, gains: Floats, normals: Floats | None = None) -> tuple[Source, ...]:
        """Orientations and RMS moments, by least squares on all (sources, columns, channels) gains together."""
        if not len(positions):
            return ()
        k, whitener = self.snapshot.lead.k, self.root @ self.snapshot.lead.whitener
        visible = [np.linalg.svd(gain @ whitener.T, full_matrices=False)[0][:, :k] for gain in gains]
        unmixing = np.linalg.pinv(whitener @ np.vstack(list(gains)).T @ block_diag(*visible), rcond=1e-4)
        sources = []
        for index, (position, directions, rows) in enumerate(
            zip(positions, visible, np.split(unmixing, len(gains)), strict=True)
        ):
            powers, axes = np.linalg.eigh(rows @ self.covariance @ rows.T)
            orientation = directions @ axes[:, -1] if normals is None else normals[index]
            known = tuple(orientation.tolist()) if len(orientation) == 3 else None
            sources.append(Source(tuple(position.tolist()), known, float(np.sqrt(powers[-1]))))
        return tuple(sources)


def outside_of(fields: Floats) -> Floats:
    """The out-projector Q (Ilmoniemi and Sarvas 2019, equation 6.80)."""
    basis = orth(fields) if fields.size else fields
    return np.eye(len(fields)) - basis @ basis.T
