import numpy as np
import pytest
from scipy import signal

from rtsource.covariance.inverse import LoadedInverse
from rtsource.covariance.scatter import Change
from rtsource.covariance.windows import ExponentialWindow, ShortWindow, SlidingWindow
from rtsource.preprocessing.filters import band_pass


def feed(window, samples, rng):
    cuts = np.cumsum(rng.integers(1, 20, samples.shape[1]))
    for block in np.split(samples, cuts[cuts < samples.shape[1]], axis=1):
        window.add(block)
    return window.pop_change()


@pytest.mark.parametrize("artifact", [1, 1e3, 1e9])
def test_a_sliding_window_forgets_what_has_left_it(artifact):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((6, 500))
    samples[:, 200:205] *= artifact
    window = SlidingWindow(6, 100)
    feed(window, samples, rng)
    assert window.count == 100
    np.testing.assert_allclose(window.scatter, samples[:, -100:] @ samples[:, -100:].T, atol=1e-7)


@pytest.mark.parametrize("fixed", [None, np.diag(np.arange(6) / 100)], ids=["plain", "with a fixed part"])
@pytest.mark.parametrize("kind", [SlidingWindow, ExponentialWindow])
def test_joined_changes_carry_the_inverse_and_its_square_along(kind, fixed):
    rng = np.random.default_rng(1)
    window = kind(6, 100)
    feed(window, rng.standard_normal((6, 90)), rng)
    inverse = LoadedInverse(window.scatter, 5.0, fixed=fixed)
    before = inverse.matrix.copy()

    step = inverse.follow(feed(window, rng.standard_normal((6, 35)), rng), np.eye(6))

    expected = np.linalg.inv(window.scatter + inverse.loading * np.eye(6))
    expected += 0 if fixed is None else fixed / step.decay
    cross = (step.vectors * step.signs) @ step.partners.T
    np.testing.assert_allclose(inverse.matrix, expected, atol=1e-12)
    np.testing.assert_allclose((before @ before - cross - cross.T) / step.decay**2, expected @ expected, atol=1e-12)


def test_a_step_that_would_cancel_is_declined():
    huge = 1e5 * np.ones((4, 1))
    inverse = LoadedInverse(huge @ huge.T + np.eye(4), 0.1)
    assert inverse.follow(Change(huge, np.array([-1.0]))) is None


def test_the_short_window_keeps_a_weak_source_beside_one_a_thousand_times_stronger():
    times = np.arange(400) / 100
    sections = band_pass((8, 13), 100)
    in_band = signal.sosfilt(sections, [1000 * np.sin(2 * np.pi * 9 * times), np.sin(2 * np.pi * 12 * times)])
    window = ShortWindow(2, 100, sections, exact=False)
    window.add(in_band)
    assert window.n_components < 20
    np.testing.assert_allclose((window.factor() ** 2).sum(axis=1), (in_band[:, -100:] ** 2).mean(axis=1), rtol=0.02)
