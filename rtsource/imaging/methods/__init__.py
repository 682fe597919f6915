"""The methods. Each is one file here and one line in `METHODS`, with its name in `METHOD_NAMES`."""

from collections.abc import Callable

from rtsource.errors import RtsourceError
from rtsource.imaging.methods import (
    array_gain,
    contrast,
    dics,
    dipole,
    double_scan,
    eigenspace,
    iterative,
    lcmv,
    max_contrast,
    max_correlation,
    minimum_norm,
    music,
    nai,
    pseudo_z,
)
from rtsource.imaging.methods.base import Method, SlowMethod
from rtsource.settings.stages import ImagingSettings

METHODS: dict[str, Callable[[ImagingSettings], Method | SlowMethod]] = {
    "pseudo-z": pseudo_z.method,
    "nai": nai.method,
    "array-gain": array_gain.method,
    "lcmv": lcmv.method,
    "contrast": contrast.method,
    "max-contrast": max_contrast.method,
    "dics": dics.method,
    "dics-coherence": dics.coherence_method,
    "max-correlation": max_correlation.method,
    "eigenspace": eigenspace.method,
    **dict.fromkeys(("rap-beamformer", "mai", "mpz"), iterative.method),
    **dict.fromkeys(("music", "rap-music", "trap-music"), music.method),
    **dict.fromkeys(("ds-music", "rds-music"), double_scan.method),
    "dipole": dipole.method,
    **dict.fromkeys(("mne", "dspm", "sloreta", "eloreta"), minimum_norm.method),
}


def method_for(settings: ImagingSettings) -> Method | SlowMethod:
    name = settings.method
    if name not in METHODS:
        raise RtsourceError(f"There is no method {name!r}; choose one of {', '.join(METHODS)}.")
    method = METHODS[name](settings)
    if isinstance(method, SlowMethod):
        if method.needs_reference and settings.reference is None:
            raise RtsourceError(
                f"The method {name} needs a reference; name a channel or a watched region as reference."
            )
    elif method.signed and settings.prune == "on":
        raise RtsourceError(f"The screen finds only increases, which would halve {name}; set prune to auto.")
    return method


def needs_baseline(settings: ImagingSettings) -> bool:
    return compares(method_for(settings))


def compares(method: Method | SlowMethod) -> bool:
    return isinstance(method, Method) and method.control == "baseline"


def slow_method(name: str, settings: ImagingSettings) -> SlowMethod:
    """One that can run beside the main map."""
    method = method_for(settings.model_copy(update={"method": name}))
    if not isinstance(method, SlowMethod):
        raise RtsourceError(f"{name} is computed at every map, not beside one; choose it with --method.")
    return method
