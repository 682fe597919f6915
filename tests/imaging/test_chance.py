"""A peak's p, and its place between the grid's points."""

import numpy as np
import pytest
from scipy import stats

from harness.scoring import error_mm, image
from rtsource import Imager, Settings
from rtsource.frames import SourceSpace
from rtsource.imaging.chance import Gumbel
from rtsource.imaging.patches import Geometry
from rtsource.imaging.peaks import between_points
from simulators.synthetic import LEFT, cortical_dipoles, simulate
from simulators.systems import HEAD_CENTER


def share_significant(frames):
    return np.mean([frame.peaks[0].p < 0.05 for frame in frames if not frame.quality.flags])


@pytest.mark.parametrize(
    ("system", "method", "noise"),
    [("axial160", "pseudo-z", {}), ("eeg64", "pseudo-z", {"slope_spread": 0.6}), ("eeg64", "contrast", {})],
)
@pytest.mark.long
def test_noise_has_a_significant_peak_in_about_one_map_in_twenty(system, method, noise):
    frames = []
    for seed in range(4):
        info, samples = simulate(system, 135, 100, sources=[], noise=noise, seed=seed)
        imager = Imager(info, Settings(method=method, grid=10, rate=1))
        imager.record_baseline(15)
        frames += imager.push(samples)
    assert 0.02 <= share_significant(frames) <= 0.08


@pytest.mark.parametrize("moment_nam", [20, 2000])
def test_a_source_is_significant_however_long_it_has_been_on(moment_nam):
    sources = [{"name": "left", "position": LEFT, "moment_nam": moment_nam}]
    _, frames = image(*simulate(seconds=40, sfreq=100, sources=sources), rate=2)
    assert share_significant(frames) >= 0.9


@pytest.mark.parametrize("change", ["auto", "db", "percent", "difference"])
def test_the_significant_values_are_those_with_a_p_of_one_in_twenty(change):
    phases = [{"label": "rest", "duration": 12}, {"label": "up", "duration": 9, "gains": {"left": 1.6}}]
    info, samples = simulate("eeg64", 20, 100, phases=phases)
    imager = Imager(info, Settings(method="contrast", change=change, grid=12, rate=4))
    imager.record_baseline(8)
    peaks = [(frame, peak) for frame in imager.push(samples) for peak in frame.peaks]
    beyond = [not frame.significant_below <= peak.value <= frame.significant_above for frame, peak in peaks]
    assert beyond == [peak.p < 0.05 for _, peak in peaks]
    assert 0 < sum(beyond) < len(beyond)


@pytest.mark.parametrize("method", ["lcmv", "music"])
def test_a_method_that_cannot_say_gives_no_p(method):
    frame = image(*simulate(seconds=3), method=method, grid=20, rate=1)[1][-1]
    assert (frame.peaks[0].p, frame.significant_above, frame.significant_below) == (None, None, None)


def test_the_law_of_the_maxima_is_scipys_gumbel():
    law = Gumbel.through(stats.gumbel_r(3, 0.5).rvs(20_000, random_state=0), power=1)
    assert law.significant == pytest.approx(stats.gumbel_r(3, 0.5).isf(0.05), rel=0.01)
    assert law.p(6) == pytest.approx(stats.gumbel_r(3, 0.5).sf(6), rel=0.15)


def test_the_top_of_a_skewed_ridge_is_found_exactly_on_a_turned_grid():
    rng = np.random.default_rng(0)
    axis = 0.008 * np.arange(-3, 4)
    positions = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3) @ stats.ortho_group.rvs(
        3, random_state=0
    )
    top, shape = rng.uniform(-0.004, 0.004, 3), np.array([[1, 0.6, 0], [0, 1, 0.4], [0, 0, 1]]) / 0.01
    heights = 1 / (1 + np.sum(((positions - top) @ shape) ** 2, axis=1))
    found = between_points(np.array([heights.argmax()]), heights, Geometry(SourceSpace(positions)))
    np.testing.assert_allclose(found[0], top, atol=1e-9)


def test_a_peak_lies_nearer_to_its_source_than_the_grid_does():
    errors = []
    for position in cortical_dipoles(6, HEAD_CENTER, np.random.default_rng(1), (0.05, 0.065))[0]:
        sources = [{"name": "one", "position": position, "moment_nam": 40}]
        imager, frames = image(*simulate(seconds=8, sfreq=100, sources=sources), grid=10, rate=1)
        between = 1e3 * np.linalg.norm(frames[-1].peaks[0].position - position)
        errors.append((between, error_mm(imager.positions, frames[-1].values, position)))
    between, on_the_grid = np.mean(errors, axis=0)
    assert between < 0.7 * on_the_grid
