"""A baseline as the engine takes it."""

from dataclasses import dataclass

from rtsource.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class BaselineSamples:
    """Clean (channels, samples) at the working rate `sfreq`, true within `wide_band` for the `usable` channels."""

    samples: Floats
    usable: Mask
    sfreq: float
    wide_band: tuple[float, float]

    @property
    def seconds(self) -> float:
        return self.samples.shape[1] / self.sfreq

    def holds(self, band: tuple[float, float]) -> bool:
        return self.wide_band[0] <= band[0] and band[1] <= self.wide_band[1]
