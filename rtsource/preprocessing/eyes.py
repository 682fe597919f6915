"""Learns the fields of blinks and eye movements while running, and takes them out while the eyes move."""

from collections import deque

import numpy as np
from scipy import linalg, signal

from rtsource.arrays import Floats, Mask
from rtsource.kernels.loading import BACKGROUND_LOADING, loaded
from rtsource.preprocessing.channels import by_type
from rtsource.preprocessing.filters import CausalFilter, Rates
from rtsource.preprocessing.past import CleanPast
from rtsource.preprocessing.projection import Projection

_SLOW_EDGE = 6.0  # Hz. The eyes' signal lies below it.
_RIM = 0.025  # m beyond the sensor that is nearest to an eye.
_FARTHEST_RIM = 0.1  # m. A cap that ends above this does not see the eyes clearly.
_CONCENTRATION = 5.0  # The rim's mean power over that of the farther half of the sensors.
_OTHER_POLE = 0.35  # Of the peak. A dipole in the brain has one this strong beyond twice the rim; the eyes have not.
_SUDDEN = 25.0  # Times the rim's quiet power, which is its lower quartile over the history.
_LARGE = 4.0  # Times the median sensor's wide-band power.
_EPOCH, _EPOCHS, _FEWEST_EPOCHS = 0.1, 100, 5
_MOST_EXAMPLES, _MOST_FIELDS = 150, 3  # Blinks, and looking up and sideways.
_LEAST_FIELD = 0.01  # Of the examples' energy.
_LEAST_LEFT = 0.1  # Of an example's energy. With less, a projector already sees to the eyes.
_NOVEL = 0.2  # Of an example's energy outside the fields, from which they are renewed at once.
_RENEWAL_SECONDS = 2.0
_GATE = 9.0  # Times the power that the brain gives an eye's filter, from which its field is taken out.
_RELEASE_SECONDS = 0.15


class EyeRemover:
    """Between the eyes' movements the samples pass unchanged, so the data keeps its rank and the lead field holds."""

    def __init__(self, kinds: tuple[str, ...], distances: Floats, rates: Rates) -> None:
        self._types = by_type(kinds)
        self._rates = rates
        self._rim, self._beyond, self._far = np.zeros((3, len(kinds)), dtype=bool)
        for members in self._types.values():
            self._rim |= members & (distances < min(distances[members].min() + _RIM, _FARTHEST_RIM))
            self._beyond |= members & (distances > distances[members].min() + 2 * _RIM)
            self._far |= members & (distances > np.median(distances[members]))
        self._rim_powers: deque[float] = deque(maxlen=_EPOCHS)
        self._since_epoch, self._since_renewal = 0.0, np.inf
        self._examples: deque[Floats] = deque(maxlen=_MOST_EXAMPLES)
        self._scales: Floats = np.ones(len(kinds))  # That put the sensor types on one footing.
        self._usable: Mask = np.ones(len(kinds), dtype=bool)
        self._seen: Floats = np.empty((len(kinds), 0))  # The fields as `_view` shows them, orthonormal.
        self._fields: Floats = np.empty((len(kinds), 0))
        self._filters: Floats = np.empty((0, len(kinds)))  # Each passes the brain at a power of 1.
        self._envelopes: Floats = np.empty((0, 1))
        self._looked_at = b""  # The usable channels,
        self._at_rim: Floats = np.empty((0, len(kinds)))  # and their `_rim_view`.
        self._quiet = np.inf  # The rim's power.
        self.restart()

    def restart(self) -> None:
        edge = min(_SLOW_EDGE, 0.4 * self._rates.working)
        self._slow = CausalFilter(signal.butter(2, edge, fs=self._rates.working, output="sos"), len(self._rim))

    @property
    def knows_a_field(self) -> bool:
        return len(self._filters) > 0

    def __call__(self, wide: Floats, usable: Mask, left: Projection, long: CleanPast) -> Floats:
        """The (channels, samples) block without the eyes. `long` holds earlier blocks as this has returned them."""
        if self._looked_at != usable.tobytes():
            self._looked_at, self._at_rim = usable.tobytes(), self._rim_view(usable)
        if long.held and len(self._at_rim):
            self._learn(wide, usable, left, long)
        if not self.knows_a_field:
            return wide
        courses = self._filters @ wide
        # The highest power of late: it rises at once, and falls slowly enough to bridge a zero crossing.
        fading = np.exp(-np.arange(wide.shape[1] + 1) / (_RELEASE_SECONDS * self._rates.working))
        envelopes = np.maximum.accumulate(np.hstack([self._envelopes, courses**2]) / fading, axis=1) * fading
        self._envelopes = envelopes[:, -1:]
        if envelopes.max() <= _GATE:
            return wide
        return (wide.T - (courses * (1 - _GATE / np.maximum(envelopes[:, 1:], _GATE))).T @ self._fields.T).T

    def is_much(self, removed: Floats, left: Floats) -> bool:
        """Whether more was taken out than is left."""
        taken, kept = (np.sum(self._view(own / self._scales[:, None]) ** 2) for own in (removed, left))
        return bool(taken > kept)

    def _learn(self, wide: Floats, usable: Mask, left: Projection, long: CleanPast) -> None:
        seconds = wide.shape[1] / self._rates.working
        self._since_epoch += seconds
        self._since_renewal += seconds
        if changed := self._usable.tobytes() != self._looked_at:
            self._usable = usable.copy()
        if not self._rim_powers:
            variances = long.energies / long.count
            for members in self._types.values():
                self._scales[members] = np.sqrt(np.median(variances[members])) or 1.0

        example = self._slow(wide)[:, -1] / self._scales
        at_rim = self._at_rim @ example
        power = float(at_rim @ at_rim) / len(at_rim)
        if self._since_epoch >= _EPOCH - 1e-9:
            self._since_epoch = 0.0
            self._rim_powers.append(power)
            if len(self._rim_powers) >= _FEWEST_EPOCHS:
                self._quiet = sorted(self._rim_powers)[len(self._rim_powers) // 4]
        novel = power > _SUDDEN * self._quiet and self._take_example(example * usable, power, left, long)
        if self._examples and (changed or self._since_renewal > (_EPOCH if novel else _RENEWAL_SECONDS)):
            self._renew(long)

    def _take_example(self, example: Floats, power: float, left: Projection, long: CleanPast) -> bool:
        """If it is the eyes', and above what the brain gives any sensor. Returns whether it is a novel one."""
        view, typical = self._view(example), np.median((long.energies / self._scales**2)[self._usable]) / long.count
        if not (power > _LARGE * typical and self._is_of_the_eyes(view)):
            return False
        if np.sum((left(view * self._scales) / self._scales) ** 2) <= _LEAST_LEFT * (view @ view):
            return False
        self._examples.append(example / np.linalg.norm(view))
        return bool(np.sum((self._seen.T @ view) ** 2) < (1 - _NOVEL) * (view @ view))

    def _rim_view(self, usable: Mask) -> Floats:
        """The rows of `_view`'s matrix for the rim."""
        rows = np.equal.outer(np.flatnonzero(self._rim & usable), np.arange(len(usable))).astype(float)
        if (eeg := self._types.get("eeg")) is not None and (far := eeg & self._far & usable).any():
            rows -= np.outer(rows @ eeg, far / far.sum())
        return rows

    def _view(self, fields: Floats) -> Floats:
        """Channels first. EEG is set against its farther half, whatever the amplifier's reference."""
        view = (fields.T * self._usable).T
        if (eeg := self._types.get("eeg")) is not None and (far := eeg & self._far & self._usable).any():
            view[eeg & self._usable] -= view[far].mean(axis=0)
        return view

    def _is_of_the_eyes(self, view: Floats) -> bool:
        powers, rim, far = view**2, self._rim & self._usable, self._far & self._usable
        peak = powers.argmax()
        other = (view * view[peak]).argmin()
        if not rim[peak] or (self._beyond[other] and -view[other] * view[peak] > _OTHER_POLE * powers[peak]):
            return False
        return bool(powers[rim].mean() * far.sum() > _CONCENTRATION * powers[far].sum())

    def _renew(self, long: CleanPast) -> None:
        self._since_renewal = 0.0
        examples = np.transpose(self._examples)
        views = self._view(examples)
        energies, mixtures = (part[..., : -_MOST_FIELDS - 1 : -1] for part in np.linalg.eigh(views.T @ views))
        seen = views @ mixtures
        kept = (energies > _LEAST_FIELD * np.sum(views**2)) & [self._is_of_the_eyes(field) for field in seen.T]
        mixtures = mixtures[:, kept] / np.sqrt(energies[kept])
        self._seen = seen = views @ mixtures

        # Minimum-variance filters, so that as little of the brain as possible goes out with the eyes.
        covariance = long.scatter / long.count / np.outer(self._scales, self._scales)
        background = loaded(self._view(self._view(covariance).T), BACKGROUND_LOADING)
        passed = linalg.cho_solve(linalg.cho_factor(background, check_finite=False), seen, check_finite=False)
        quiet, axes = np.linalg.eigh(np.linalg.inv(seen.T @ passed))
        filters = (passed @ axes * np.sqrt(quiet)).T
        self._filters = filters @ self._view(np.diag(1 / self._scales))
        self._fields = self._scales[:, None] * (examples @ mixtures @ axes) * np.sqrt(quiet)
        self._envelopes = np.full((len(filters), 1), self._envelopes.max(initial=0.0))
