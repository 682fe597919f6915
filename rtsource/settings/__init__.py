"""The settings, and the readers of the text files that users write."""

from rtsource.settings.flat import *  # noqa: F403
