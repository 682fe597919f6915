"""The settings, and the readers of the text files that users write."""

from rtsource.settings.flat import Settings
from rtsource.settings.regions import Region

__all__ = ["Region", "Settings"]
