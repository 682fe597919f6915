"""The factor that takes a declared unit to SI."""

import re

_PREFIXES = {
    "": 1.0,
    **dict.fromkeys(("m", "milli"), 1e-3),
    **dict.fromkeys(("u", "μ", "micro"), 1e-6),
    **dict.fromkeys(("n", "nano"), 1e-9),
    **dict.fromkeys(("p", "pico"), 1e-12),
    **dict.fromkeys(("f", "femto"), 1e-15),
}
_METRES_PER = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_UNIT = re.compile(rf"({'|'.join(_PREFIXES)})(v|volts?|t|teslas?)(?:/({'|'.join(_METRES_PER)}))?")


def si_factor(unit: str) -> float | None:
    """Reads `microvolts`, `uV`, `fT/cm` and powers of ten such as `-6`; None for anything else."""
    text = "".join(unit.casefold().split())  # Folding also turns the micro sign into the Greek letter.
    if re.fullmatch(r"[+-]?\d{1,2}", text):
        return 10.0 ** int(text)
    if parts := _UNIT.fullmatch(text):
        return _PREFIXES[parts[1]] / _METRES_PER[parts[3] or "m"]
    return None
