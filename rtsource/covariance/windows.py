"""The two covariance windows, in sensor space: a long one for the filters, a short one for power."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, signal

from rtsource.arrays import Floats, Indices
from rtsource.covariance.scatter import Change, Scatter, signs
from rtsource.preprocessing.ring import Ring

_IN_BAND_ENERGY = 0.98
_MOST_PENDING = 64  # Changed samples beyond which starting from scratch is cheaper than a step.


class LongWindow(ABC):
    """The scatter matrix (the sum of x x') of recent wide-band samples; `count` is their total weight."""

    def __init__(self, n_channels: int, length: int) -> None:
        self._scatter = Scatter(np.zeros((n_channels, n_channels)))
        self.count = 0.0
        self.length = length
        self.held = 0
        self.admitted = 0
        """Samples since the start."""
        self.ring = Ring(n_channels, length)
        self._changes: list[Change] | None = None

    @property
    def scatter(self) -> Floats:
        return self._scatter.matrix

    @property
    def energies(self) -> Floats:
        return self._scatter.diagonal

    @abstractmethod
    def add(self, block: Floats) -> None:
        """Take in a (channels, samples) block no longer than the window."""

    def pop_change(self) -> Change | None:
        """How the scatter has moved since the last call; None if by too much to follow."""
        changes, self._changes = self._changes, []
        return None if changes is None else Change.joined(changes, len(self.energies))

    @abstractmethod
    def _weights(self, count: int) -> Floats:
        """Of the newest `count` samples, oldest first."""

    def keep_newest(self, count: int) -> None:
        """Forget all older samples, and sum the rest afresh."""
        weights = self._weights(count)
        samples = self.ring.newest(count)
        samples *= np.sqrt(weights)
        self._scatter = Scatter(samples @ samples.T)
        self.count, self.held = float(weights.sum()), count
        self._changes = None

    def _apply(self, change: Change, entering: int) -> None:
        self._scatter.add(change)
        self.held = min(self.length, self.held + entering)
        self.admitted += entering
        if self._changes is not None:
            self._changes.append(change)
            if sum(len(change.signs) for change in self._changes) > _MOST_PENDING:
                self._changes = None


class Reader:
    """Hands out each sample of a long window once, from its `start`-th on."""

    def __init__(self, window: LongWindow, start: int = 0) -> None:
        self._window = window
        self._read = start

    @property
    def n_unread(self) -> int:
        """Less any that have left the window meanwhile."""
        return min(self._window.held, self._window.admitted - self._read)

    def unread(self, most: int | None = None) -> Floats:
        """The oldest (channels, samples) of those."""
        count = self.n_unread
        left = 0 if most is None else max(0, count - most)
        self._read = self._window.admitted - left
        return np.concatenate(self._window.ring.views(count - left, left)).T


class SlidingWindow(LongWindow):
    """The last `length` samples count alike."""

    def add(self, block: Floats) -> None:
        entering = block.shape[1]
        leaving = max(0, self.held + entering - self.length)
        samples = np.concatenate([block.T, *self.ring.views(leaving, self.held - leaving)]).T
        self.ring.store(block)
        self._apply(Change(samples, signs(entering, leaving)), entering)
        self.count += entering - leaving
        if self._scatter.has_cancelled:
            self._scatter.replace(channels := self._scatter.cancelled(), self._rows_afresh(channels))

    def _rows_afresh(self, channels: Indices) -> Floats:
        return np.sum([rows[:, channels].T @ rows for rows in self.ring.views(self.held)], axis=0)

    def _weights(self, count: int) -> Floats:
        return np.ones(count)


class ExponentialWindow(LongWindow):
    """A sample's weight falls by e over `length / 2` samples: the same mean age as a sliding window."""

    def add(self, block: Floats) -> None:
        entering = block.shape[1]
        self.ring.store(block)
        weights = self._weights(entering + 1)
        decay, weights = float(weights[0]), weights[1:]
        self.count = self.count * decay + weights.sum()
        self._apply(Change(block * np.sqrt(weights), np.ones(entering), decay), entering)

    def _weights(self, count: int) -> Floats:
        return np.exp(-2 * np.arange(count)[::-1] / self.length)


class ShortWindow:
    """The covariance of the last `length` in-band samples, held as a thin factor F with R = F F'."""

    def __init__(self, n_channels: int, length: int, sections: Floats, exact: bool) -> None:
        self._ring = Ring(n_channels, length)
        energies, vectors = _temporal_basis(sections.tobytes(), length)
        self.basis = (np.eye(length) if exact else vectors) / np.sqrt(length)
        self.shares: Floats = energies / energies.sum()
        """Of the power of white noise, in each of the window's independent components."""
        self.length = length
        self._basis_twice = np.vstack([self.basis, self.basis])
        self.n_components = self.basis.shape[1]
        self._factor: Floats | None = None
        self._whitened: tuple[object, Floats] | None = None  # With what whitened it.

    @cached_property
    def quadrature(self) -> Floats:
        """Between two rows of the factor, it gives their covariance a quarter cycle apart."""
        return self.length * self.basis.T @ signal.hilbert(self.basis, 4 * self.length, axis=0).imag[: self.length]

    def add(self, block: Floats) -> None:
        self._ring.store(block[:, -self.length :])
        self._factor = self._whitened = None

    def factor(self) -> Floats:
        """(channels, components). It is shared, so leave it as it is."""
        if self._factor is None:
            self._factor = self._ring.times(self._basis_twice)
        return self._factor

    def whitened(self, whiten: Callable[[Floats], Floats]) -> Floats:
        """The factor, which is shared likewise."""
        if self._whitened is None or self._whitened[0] != whiten:
            self._whitened = whiten, whiten(self.factor())
        return self._whitened[1]


@lru_cache(maxsize=16)
def _temporal_basis(sections: bytes, length: int) -> tuple[Floats, Floats]:
    """The energies and (length, components) eigenvectors that hold a window of whatever has passed the band filter.

    The basis comes from the filter, not from the data: a basis that held most of the data's energy
    would spend it all on the strongest source and lose a weak one.
    """
    spectra = np.fft.rfft(np.frombuffer(sections).reshape(-1, 2, 3), max(8192, 8 * length))
    numerators, denominators = (spectra.real**2 + spectra.imag**2).transpose(1, 0, 2)
    autocorrelation = np.fft.irfft(np.prod(numerators / denominators, axis=0))[:length]
    energies, vectors = np.linalg.eigh(linalg.toeplitz(autocorrelation))
    count = leading_count(energies[::-1], _IN_BAND_ENERGY)
    return energies[::-1][:count], vectors[:, ::-1][:, :count]


def leading_count(energies: Floats, share: float) -> int:
    """How many of the descending `energies` it takes to hold `share` of their sum."""
    return min(len(energies), int(np.searchsorted(np.cumsum(energies), share * energies.sum())) + 1)
