"""The rhythms of a brain at rest, as sources in the simulated head."""

from simulators.scenario import SimulatedSource

# Name, position in the right half, Hz, moment beside the others, share of the time, and seconds a burst.
_RHYTHMS = (
    ("occipital alpha", (0.017, -0.061, 0.058), 9.8, 1.0, 0.6, 1.5),
    ("parietal alpha", (0.026, -0.038, 0.089), 10.2, 0.7, 0.5, 1.0),
    ("mu", (0.042, 0.003, 0.089), 11.0, 0.5, 0.5, 1.0),
    ("beta", (0.037, 0.016, 0.094), 20.0, 0.3, 0.25, 0.2),
    ("frontal theta", (0.007, 0.042, 0.083), 6.0, 0.4, 0.3, 1.0),
)


def resting_sources(moment_nam: float) -> list[SimulatedSource]:
    """One in each hemisphere. `moment_nam` is the occipital alpha's; with 0 there are none."""
    return [
        SimulatedSource(
            name=name,
            position=(side * x, y, z),
            frequency=frequency + 0.2 * side,
            moment_nam=size * moment_nam,
            burst_share=share,
            burst_seconds=seconds,
        )
        for name, (x, y, z), frequency, size, share, seconds in _RHYTHMS
        for side in (-1, 1)
        if moment_nam
    ]
