"""Real-time MEG/EEG source imaging. The names below are the whole Python API; see `docs/python.md`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtsource.errors import RtsourceError

if TYPE_CHECKING:
    from rtsource.frames import Frame
    from rtsource.imager import Imager
    from rtsource.settings import Region, Settings

__all__ = ["Frame", "Imager", "Region", "RtsourceError", "Settings"]

# Loaded on first use, so that the command line and the broker start without MNE and SciPy.
_HOMES = {"Frame": "frames", "Imager": "imager", "Region": "settings", "Settings": "settings"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtsource' has no attribute {name!r}")
    return getattr(import_module(f"rtsource.{_HOMES[name]}"), name)
