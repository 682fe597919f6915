"""Images samples in one go, and measures how far off the maps are."""

import numpy as np

from rtsource import Imager, Settings


def typical_error_mm(imager, frames, truth):
    """Over the last two seconds."""
    return np.median([error_mm(imager.positions, frame.values, truth) for frame in frames[-40:]])


def image(info, samples, /, **settings):
    imager = Imager(info, Settings(**{"grid": 8, **settings}))
    return imager, imager.push(samples) + imager.finish()


def error_mm(positions, values, truth):
    return 1e3 * np.linalg.norm(positions[np.nanargmax(values)] - truth)


def difference(values, expected):
    """The largest difference, over the peak of `expected`."""
    return np.abs(values - expected).max() / expected.max()
