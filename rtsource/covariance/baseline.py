"""A baseline as the engine takes it, and what it holds in each band."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.covariance.bands import BandWindow, WindowShape, window_ends
from rtsource.covariance.scatter import Change, Scatter
from rtsource.preprocessing.filters import CausalFilter, band_stop


class BandStudy:
    """The scatters, over the channels, of a baseline's samples `inside` and `outside` a band, and `of_windows`.

    It reads them in fixed slices, so it comes out the same whether it keeps up with a recording or runs at once.
    """

    def __init__(self, shape: WindowShape, n_channels: int, n_samples: int) -> None:
        self.shape, self.n_samples = shape, n_samples
        self._window = BandWindow(shape, n_channels)
        self._stop = CausalFilter(band_stop(shape.band, shape.sfreq), n_channels)
        self.inside, self.outside, self.of_windows = (Scatter(np.zeros((n_channels, n_channels))) for _ in range(3))
        self._ends = window_ends(n_samples, shape.length)
        self.windows: Floats = np.empty((len(self._ends), self._window.short.n_components, n_channels), np.float32)
        """The short windows' transposed factors, newest first. They overlap by half."""
        self._stops, self._read = deque(reversed(range(n_samples, 0, self._ends.step))), 0

    def read(self, samples: Floats, most: float = np.inf) -> None:
        """Go on through the (channels, samples) so far, by about the `most` samples."""
        limit = self._read + most
        while self._stops and self._stops[0] <= samples.shape[1] and self._read < limit:
            block, self._read = np.asfortranarray(samples[:, self._read : self._stops[0]], float), self._stops.popleft()
            _add(self.inside, self._window.add(block))
            _add(self.outside, self._stop(block))
            if self._read in self._ends:
                _add(self.of_windows, factor := self._window.short.factor())
                self.windows[self._ends.index(self._read)] = factor.T

    def outputs(self, filters: Floats, windows: slice = slice(None)) -> Floats:
        """(filters, windows, components), for (filters, channels)."""
        chosen, scale = self.windows[windows], float(np.abs(filters).max()) or 1.0
        passed = (filters / scale).astype(np.float32) @ chosen.reshape(-1, chosen.shape[2]).T
        return scale * passed.reshape(len(filters), len(chosen), -1).astype(float)

    def window_powers(self, filters: Floats) -> Floats:
        """Summed over the filters."""
        outputs = self.outputs(filters)
        return np.einsum("fwc,fwc->w", outputs, outputs)


@dataclass(eq=False)
class BaselineSamples:
    """Clean (channels, samples) at the working rate `sfreq`, true within `wide_band` for the `usable` channels."""

    samples: Floats
    usable: Mask
    sfreq: float
    wide_band: tuple[float, float]
    studied: dict[WindowShape, BandStudy] = field(default_factory=dict)

    def holds(self, band: tuple[float, float]) -> bool:
        return self.wide_band[0] <= band[0] and band[1] <= self.wide_band[1]

    def studies(self, shapes: dict[str, WindowShape]) -> dict[str, BandStudy]:
        """For those whose band it holds. They are kept until others are asked for, on any thread."""
        held, known = {key: shape for key, shape in shapes.items() if self.holds(shape.band)}, self.studied
        self.studied = studied = {shape: known.get(shape) or self._study(shape) for shape in set(held.values())}
        return {key: studied[shape] for key, shape in held.items()}

    def _study(self, shape: WindowShape) -> BandStudy:
        (study := BandStudy(shape, *self.samples.shape)).read(self.samples)
        return study


def _add(scatter: Scatter, block: Floats) -> None:
    scatter.add(Change(block, np.ones(block.shape[1])))
