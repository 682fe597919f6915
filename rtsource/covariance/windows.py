"""The two covariance windows, in sensor space: a long one for the filters, a short one for power."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal
from scipy.linalg.blas import dgemm

from rtsource.arrays import Floats
from rtsource.preprocessing.ring import Ring

# After a fall by this factor, what rounding left of the large terms matters beside the small ones.
_CANCELLATION = 1e6
_IN_BAND_ENERGY = 0.98
_MOST_PENDING = 64  # Changed samples beyond which starting from scratch is cheaper than a step.


@dataclass(frozen=True)
class Change:
    """How a scatter matrix moved: `new = decay * old + samples diag(signs) samples'`."""

    samples: Floats
    signs: Floats
    decay: float = 1.0

    def applied_to(self, scatter: Floats) -> Floats:
        """In place, for a matrix in Fortran order."""
        if not len(self.signs):
            return scatter
        return dgemm(1.0, self.samples * self.signs, self.samples, self.decay, scatter, trans_b=True, overwrite_c=True)

    @staticmethod
    def joined(changes: "list[Change]", n_channels: int) -> "Change":
        """Successive changes as one."""
        if len(changes) < 2:
            return changes[0] if changes else Change(np.empty((n_channels, 0)), np.empty(0))
        decay_since = np.cumprod([1.0, *(change.decay for change in reversed(changes))])[::-1]
        samples = [change.samples * np.sqrt(decay) for change, decay in zip(changes, decay_since[1:], strict=True)]
        return Change(np.hstack(samples), np.concatenate([change.signs for change in changes]), decay_since[0])


class LongWindow(ABC):
    """The scatter matrix (the sum of x x') of recent wide-band samples; `count` is their total weight."""

    def __init__(self, n_channels: int, length: int) -> None:
        self.scatter: Floats = np.zeros((n_channels, n_channels), order="F")
        self.count = 0.0
        self.length = length
        self.held = 0
        self.admitted = 0
        """Samples since the start."""
        self.ring = Ring(n_channels, length)
        self._changes: list[Change] | None = None

    @abstractmethod
    def add(self, block: Floats) -> None:
        """Take in a (channels, samples) block no longer than the window."""

    def pop_change(self) -> Change | None:
        """How the scatter has moved since the last call; None if by too much to follow."""
        changes, self._changes = self._changes, []
        return None if changes is None else Change.joined(changes, len(self.scatter))

    @abstractmethod
    def _weights(self, count: int) -> Floats:
        """Of the newest `count` samples, oldest first."""

    def keep_newest(self, count: int) -> None:
        """Forget all older samples, and sum the rest afresh."""
        weights = self._weights(count)
        samples = self.ring.newest(count) * np.sqrt(weights)
        self.scatter = np.asfortranarray(samples @ samples.T)
        self.count, self.held = float(weights.sum()), count
        self._changes = None

    def _apply(self, change: Change, entering: int) -> None:
        self.scatter = change.applied_to(self.scatter)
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

    def unread(self) -> Floats:
        """(channels, samples), less any that have left the window meanwhile."""
        window = self._window
        count, self._read = min(window.held, window.admitted - self._read), window.admitted
        return window.ring.newest(count)


class SlidingWindow(LongWindow):
    """The last `length` samples count alike."""

    def __init__(self, n_channels: int, length: int) -> None:
        super().__init__(n_channels, length)
        self._highest: Floats = np.zeros(n_channels)

    def add(self, block: Floats) -> None:
        entering = block.shape[1]
        leaving = max(0, self.held + entering - self.length)
        samples = np.hstack([block, self.ring.exchange(block)[:, entering - leaving :]])
        self._apply(Change(samples, np.repeat([1.0, -1.0], [entering, leaving])), entering)
        self.count += entering - leaving
        self._highest = np.maximum(self._highest, self.scatter.diagonal())
        if np.any(self._highest > _CANCELLATION * self.scatter.diagonal()):
            self.keep_newest(self.held)

    def keep_newest(self, count: int) -> None:
        super().keep_newest(count)
        self._highest = self.scatter.diagonal().copy()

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
        energies, vectors = temporal_basis(sections, length)
        self.basis = (np.eye(length) if exact else vectors) / np.sqrt(length)
        self.shares: Floats = energies / energies.sum()
        """Of the power of white noise, in each of the window's independent components."""
        self.length = length
        shifted = signal.hilbert(self.basis, 4 * length, axis=0).imag[:length]
        self.quadrature: Floats = length * self.basis.T @ shifted
        """Between two rows of the factor, it gives their covariance a quarter cycle apart."""
        self.n_components = self.basis.shape[1]
        self._factor: Floats | None = None

    def add(self, block: Floats) -> None:
        self._ring.store(block[:, -self.length :])
        self._factor = None

    def factor(self) -> Floats:
        """(channels, components), read-only."""
        if self._factor is None:
            self._factor = self._ring.ordered() @ self.basis
            self._factor.flags.writeable = False
        return self._factor


def temporal_basis(sections: Floats, length: int) -> tuple[Floats, Floats]:
    """The energies and (length, components) eigenvectors that hold a window of whatever has passed the band filter.

    The basis comes from the filter, not from the data: a basis that held most of the data's energy
    would spend it all on the strongest source and lose a weak one.
    """
    _, response = signal.sosfreqz(sections, worN=max(8192, 8 * length), whole=True)
    autocorrelation = np.fft.ifft(np.abs(response) ** 2).real[:length]
    energies, vectors = linalg.eigh(linalg.toeplitz(autocorrelation))
    count = leading_count(energies[::-1], _IN_BAND_ENERGY)
    return energies[::-1][:count], vectors[:, ::-1][:, :count]


def leading_count(energies: Floats, share: float) -> int:
    """How many of the descending `energies` it takes to hold `share` of their sum."""
    return min(len(energies), int(np.searchsorted(np.cumsum(energies), share * energies.sum())) + 1)
