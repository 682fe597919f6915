"""Momentary-uncorrelated component analysis (Ilmoniemi and Sarvas 2019, chapter 9).

Sources that vary from trial to trial, each on its own, make a covariance over the trials at every latency, and one
matrix diagonalises all of those.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import linalg

from rtsource.arrays import Floats
from rtsource.errors import NotReady, RtsourceError
from rtsource.experiment.evoked.maps import EvokedImaging
from rtsource.frames import Component, Source

MOST_COMPONENTS = 12
_FEWEST_TRIALS = 20
_DIMENSIONS = 40  # Principal components, among which the time-locked ones are sought.
_NARROW, _WIDE = 0.008, 0.1  # s: the deviations of the two steps' Gaussians.
_LIKELY, _OVER_CHANCE = 1.5, 2.8  # Noise alone comes near 1 in each of the two measures.
_SPILL = 0.04  # Of the strongest field's evidence, which its products with the noise may give to another.


def components(imaging: EvokedImaging, count: int | None = None) -> list[Component]:
    """In the order of their latencies. Without a `count`, as many as stand out of chance."""
    average, whitener = imaging.average, imaging.lead.whitener
    if count is not None and not 1 <= count <= (most := min(MOST_COMPONENTS, len(whitener))):
        raise RtsourceError(f"{count} components cannot be had; ask for 1 to {most}.")
    if len(average.singles) < _FEWEST_TRIALS:
        raise NotReady(
            f"Components need {_FEWEST_TRIALS} trials, and work best with hundreds; there are {average.trials}."
        )
    times, trials = average.times[:: average.step], whitener.astype(np.float32) @ np.array(average.singles)
    mixing, unmixing = separate(trials, times, count)

    sizes = np.linalg.norm(whitener, axis=0).clip(np.finfo(float).tiny)
    topographies = imaging.projected @ (np.linalg.pinv(whitener / sizes) @ mixing * (average.usable / sizes)[:, None])
    courses, spreads = unmixing @ whitener @ average.mean, (unmixing @ trials).std(axis=0)
    found, is_free = [], imaging.lead.model.gain.shape[1] == 3
    for topography, course, spread in zip(topographies.T, courses, spreads, strict=True):
        scan = imaging.of_samples(topography[:, None], "music", sources=1)
        (source,) = (imaging.of_samples(topography[:, None], "dipole", sources=1) if is_free else scan).sources
        scale = source.strength * np.sign(course[np.abs(course).argmax()] or 1)
        found.append(
            Component(
                topography=np.where(average.usable, topography / scale, np.nan),
                course=scale * course,
                spread=source.strength * np.interp(average.times, times, spread),
                source=_signed(
                    imaging, replace(source, strength=source.strength * np.abs(course).max()), topography / scale
                ),
                goodness=float(np.nanmax(scan.values)),
                values=scan.values,
            )
        )
    return sorted(found, key=lambda component: np.hypot(component.course, component.spread).argmax())


def separate(trials: Floats, times: Floats, count: int | None) -> tuple[Floats, Floats]:
    """The (rank, components) mixing matrix of whitened (trials, rank, times), and its (components, rank) inverse."""
    from pyriemann.geometry.ajd import uwedge

    mean, rng = trials.mean(axis=0).astype(float), np.random.default_rng(0)
    varying = trials - mean.astype(np.float32)
    flat = varying.transpose(1, 0, 2).reshape(len(mean), -1)
    leading = (
        np.linalg.eigh((flat @ flat.T).astype(float))[1][:, -_DIMENSIONS:],
        np.linalg.svd(mean, False)[0][:, :MOST_COMPONENTS],
    )
    principal = linalg.orth(np.hstack(leading))
    mean, varying = principal.T @ mean, principal.T @ varying
    filtered = two_step_covariances(varying, times)

    # The components' fields are those that stand out in the average or in those covariances. By chance, that happens
    # as much as it does in trials with random signs, and in trials that are turned in time at random.
    flipped = np.tensordot(rng.choice([-1.0, 1.0], len(varying)), varying, axes=1) / len(varying)
    turned = np.array([np.roll(trial, rng.integers(len(times)), axis=1) for trial in varying])
    by_chance = two_step_covariances(turned, times)
    evidence = mean @ mean.T / np.linalg.norm(flipped, 2) ** 2
    evidence += (filtered @ filtered).sum(axis=0) / np.linalg.norm((by_chance @ by_chance).sum(axis=0), 2)
    strengths, axes = (own[..., ::-1] for own in np.linalg.eigh(evidence))
    if count is None:
        count = _count(strengths)
    axes, diagonaliser = axes[:, :count], np.eye(count)
    if count > 1:
        matrices = axes.T @ filtered @ axes
        # The first matrix only sets the start and the scale, and must be definite, which the others are not.
        matrices = np.concatenate([1e-3 * np.eye(count)[None], matrices / np.abs(matrices).max()])
        # With more components than sources, the spare ones never settle.
        with warnings.catch_warnings(action="ignore"):
            diagonaliser = uwedge(matrices, eps=1e-3, n_iter_max=300)[0].real
    return principal @ axes @ np.linalg.pinv(diagonaliser), diagonaliser @ (principal @ axes).T


def _count(strengths: Floats) -> int:
    """Beside a clear field, a likely one counts too: left out, it would be mixed into the others."""
    if strengths[0] <= _OVER_CHANCE:
        return 0
    return min(MOST_COMPONENTS, int(np.sum(strengths > np.clip(_SPILL * strengths[0], _LIKELY, _OVER_CHANCE))))


def two_step_covariances(varying: Floats, times: Floats) -> Floats:
    """Equation 9.26. The narrow mean quiets their sampling error, and the wide one is the steady noise."""
    by_time = varying.transpose(2, 1, 0)
    narrow, wide = (np.exp(-0.5 * (np.subtract.outer(times, times) / width) ** 2) for width in (_NARROW, _WIDE))
    weights = narrow / narrow.sum(axis=1, keepdims=True) - wide / wide.sum(axis=1, keepdims=True)
    return np.tensordot(weights, by_time @ by_time.mT / len(varying), axes=1)


def _signed(imaging: EvokedImaging, source: Source, topography: Floats) -> Source:
    """So that the dipole points as the current flows where the course is positive."""
    if source.orientation is None:
        return source
    lead = imaging.lead
    gain = lead.model.gain[np.linalg.norm(lead.geometry.positions - source.position, axis=1).argmin()]
    field = source.orientation @ gain if len(gain) == 3 else gain[0]
    x, y, z = np.sign((lead.whitener @ field) @ (lead.whitener @ topography)) * np.array(source.orientation)
    return replace(source, orientation=(float(x), float(y), float(z)))
