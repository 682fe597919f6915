"""The scan methods. Each is one file here and one line in `METHODS`."""

from rtsource.errors import RtsourceError
from rtsource.imaging.methods import array_gain, lcmv, nai, pseudo_z
from rtsource.imaging.methods.base import Method

METHODS = {
    "pseudo-z": pseudo_z.METHOD,
    "nai": nai.METHOD,
    "array-gain": array_gain.METHOD,
    "lcmv": lcmv.METHOD,
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise RtsourceError(f"There is no method {name!r}; choose one of {', '.join(METHODS)}.")
    return METHODS[name]
