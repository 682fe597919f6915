"""How the samples are taken at present."""

from typing import NamedTuple

from rtsource.preprocessing.filters import Rates
from rtsource.sensors.array import SensorArray
from rtsource.settings.stages import SignalSettings


class Acquisition(NamedTuple):
    """A reconnection, a change of band and a head movement each make a new one, to which the state is adapted."""

    array: SensorArray
    rates: Rates
    signal: SignalSettings

    @property
    def bands(self) -> list[tuple[float, float]]:
        """The mapped one first."""
        return [self.signal.band, *self.signal.bands.values()]
