"""The scan methods. Each is one file here and one line in `METHODS`."""

from rtsource.errors import RtsourceError
from rtsource.imaging.methods import array_gain, contrast, lcmv, nai, pseudo_z
from rtsource.imaging.methods.base import Method
from rtsource.settings import Settings

METHODS = {
    "pseudo-z": pseudo_z.method,
    "nai": nai.method,
    "array-gain": array_gain.method,
    "lcmv": lcmv.method,
    "contrast": contrast.method,
}


def method_for(settings: Settings) -> Method:
    if settings.method not in METHODS:
        raise RtsourceError(f"There is no method {settings.method!r}; choose one of {', '.join(METHODS)}.")
    method = METHODS[settings.method](settings)
    if method.signed and settings.prune == "on":
        raise RtsourceError(f"The screen finds only increases, which would halve {settings.method}; set prune to auto.")
    return method
