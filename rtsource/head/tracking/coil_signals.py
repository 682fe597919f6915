"""The head's position from coils on it, each of which is driven at its own frequency."""

from itertools import combinations, permutations

import numpy as np
from scipy.spatial.distance import cdist

from rtsource.arrays import Floats, Indices, Mixing
from rtsource.head.tracking.helmet import Helmet
from rtsource.head.tracking.poses import Fit, NoFit, degrees_between, laid_on
from rtsource.kernels.magnets import UNKNOWNS, at_shared_phase, step_dipoles
from rtsource.kernels.products import product
from rtsource.sensors.shapes import cap_directions, sphere_through

_SHORTEST_WINDOW = 0.1  # s
_LEAST_GOODNESS = 0.95
_UNCHANGED = 0.0004  # m
_CLOSE_ENOUGH, _LONGEST_STEP, _MOST_STEPS = 0.001, 0.015, 12  # After a step of 1 mm, a tenth of it is left at most.
_LEAST_WEIGHT = 0.05
_MOST_DEGREES = 45  # From the declared position. Coils in a regular figure also fit with the head turned right round.


class CoilSignals:
    """`digitised` are the coils' places on the head, in any order: which has which frequency is found from the fit."""

    def __init__(
        self,
        helmet: Helmet,
        sfreq: float,
        frequencies: tuple[float, ...],
        mains: tuple[float, ...],
        digitised: Floats,
        tolerance: float,
        home: Floats,
    ) -> None:
        self._helmet, self._digitised, self._tolerance, self._home = helmet, digitised, tolerance, home
        self._to_amplitudes = _demodulator(sfreq, frequencies, mains)
        self.length = len(self._to_amplitudes)
        """Of the samples that a fit takes."""
        centre, radius = sphere_through(helmet.points)
        guesses = centre + np.vstack([share * radius * cap_directions(120, -0.8) for share in (0.45, 0.6, 0.72)])
        self._guesses = guesses[cdist(guesses, helmet.points).min(axis=1) > 0.008].T
        along_axes = helmet.dipoles(self._guesses, 0 * self._guesses).reshape(len(helmet.rows), UNKNOWNS, -1)[:, :3]
        self._guess_fields = np.linalg.qr(along_axes.transpose(2, 0, 1))[0]
        self._places, self._moments = np.zeros((2, 3, len(frequencies)))
        self._goodness, self._room = np.zeros(len(frequencies)), np.empty((UNKNOWNS, UNKNOWNS + 1))
        self._used: tuple[Indices, Indices] | None = None  # The coils, and their digitised points.
        self._last: tuple[Floats, Fit] | None = None  # The places of the coils in use, and the fit to those.

    def fit(self, blocks: list[Floats], view: Mixing) -> Fit | NoFit:
        """From the last `length` samples of these raw blocks. It is the very same `Fit` while the head keeps still."""
        coils = self._used[0] if self._used else np.arange(len(self._goodness))
        places, goodness = self._locate(coils, self._coil_fields(coils, blocks, view), view)
        if self._last and np.abs(places - self._last[0]).max() < _UNCHANGED and goodness.min() >= _LEAST_GOODNESS:
            return self._last[1]
        found = self._pose()
        self._last = (self._places[:, self._used[0]], found) if self._used and isinstance(found, Fit) else None
        return found

    def _coil_fields(self, coils: Indices, blocks: list[Floats], view: Mixing) -> Floats:
        """(channels, coils), each of length 1 and at the phase that its channels share."""
        amplitudes, end = np.zeros((len(blocks[0]), self._to_amplitudes.shape[1]), order="F"), self.length
        with np.errstate(invalid="ignore", over="ignore"):  # In broken channels.
            for block in reversed(blocks):
                weights = self._to_amplitudes[max(0, end - block.shape[1]) : end]
                amplitudes += product(block[:, block.shape[1] - len(weights) :], weights)
                end -= len(weights)
            amplitudes = amplitudes[self._helmet.rows] / self._helmet.noise[:, None]
        fields = np.empty((len(amplitudes), len(coils)))
        at_shared_phase(view(amplitudes), coils, fields)
        return fields

    def _locate(self, coils: Indices, fields: Floats, view: Mixing) -> tuple[Floats, Floats]:
        """Each coil as a magnetic dipole, by Gauss-Newton steps from where it was. Their places and their goodness."""
        places, moments, goodness = (own.take(coils, axis=-1) for own in (self._places, self._moments, self._goodness))
        if (lost := ~(goodness >= _LEAST_GOODNESS)).any():
            matches = ((fields.T[lost].astype(np.float32) @ self._guess_fields) ** 2).sum(axis=2)
            places[:, lost], moments[:, lost] = self._guesses[:, matches.argmax(axis=0)], 0
        for _ in range(_MOST_STEPS):
            before, model = places.copy(), view(self._helmet.dipoles(places, moments)).reshape(-1, UNKNOWNS, len(coils))
            if step_dipoles(model, fields, _LONGEST_STEP, places, moments, goodness, self._room) < _CLOSE_ENOUGH:
                break
        else:
            goodness[~(np.linalg.norm(places - before, axis=0) < _CLOSE_ENOUGH)] = 0
        self._places[:, coils], self._moments[:, coils], self._goodness[coils] = places, moments, goodness
        return places, goodness

    def _pose(self) -> Fit | NoFit:
        good = np.flatnonzero(self._goodness >= _LEAST_GOODNESS)
        if self._used is None and len(good) >= 3:
            self._used = self._matched(good)
        if self._used and self._goodness[self._used[0]].min() >= _LEAST_GOODNESS:
            found, digitised = self._places.T[self._used[0]], self._digitised[self._used[1]]
            # As in MNE's weighted fit, a coil counts less the worse its distances to the others agree.
            errors = np.abs(cdist(found, found) - cdist(digitised, digitised)).sum(axis=1) / (len(found) - 1)
            pose, misfits = laid_on(found, digitised, (1 - errors / self._tolerance).clip(_LEAST_WEIGHT))
            if np.sort(misfits)[2] <= self._tolerance:
                return Fit(pose, float(self._goodness[self._used[0]].min()))
        self._used = None
        if len(good) < 3:
            return NoFit("fewer than three coils give a clear signal; switch them on, and seat the head in the helmet")
        return NoFit("the coils do not lie as they were digitised; check that none has slipped, and whose --info it is")

    def _matched(self, good: Indices) -> tuple[Indices, Indices] | None:
        """The three that fit best, and any more that agree with them."""
        points = permutations(range(len(self._digitised)), 3)
        choices = np.array([(coils, order) for order in points for coils in combinations(good, 3)])
        poses, misfits = laid_on(self._places.T[choices[:, 0]], self._digitised[choices[:, 1]])
        spreads = self._digitised[choices[:, 1]].var(axis=1).sum(axis=1)
        costs = np.where(degrees_between(poses, self._home) < _MOST_DEGREES, (misfits**2).sum(axis=1) / spreads, np.inf)
        if not np.isfinite(costs[best := costs.argmin()]):
            return None
        others = np.setdiff1d(good, choices[best, 0])
        in_head = self._places.T[others] @ poses[best, :3, :3].T + poses[best, :3, 3]
        coils, places = np.nonzero(np.linalg.norm(in_head[:, None] - self._digitised, axis=2) < self._tolerance)
        return np.append(choices[best, 0], others[coils]), np.append(choices[best, 1], places)


def _demodulator(sfreq: float, frequencies: tuple[float, ...], mains: tuple[float, ...]) -> Floats:
    """(samples, each coil's cosine and sine), by least squares beside a drift and the mains."""
    seconds = max(_SHORTEST_WINDOW, 1 / np.diff(sorted(frequencies)).min())
    times = np.arange(round(seconds * sfreq)) / sfreq
    lines = sorted({line * harmonic for line in mains for harmonic in range(1, min(9, int(sfreq / 2 / line)))})
    apart = [line for line in lines if np.abs(np.subtract(frequencies, line)).min() > 0.5 / seconds]
    waves = np.exp(2j * np.pi * np.outer(times, [*frequencies, *apart])).view(float)
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(times)), 3)
    return np.linalg.pinv(np.hstack([waves, drift]))[: 2 * len(frequencies)].T
