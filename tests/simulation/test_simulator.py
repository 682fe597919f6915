import json

import numpy as np
import pylsl
import pytest
from scipy import signal

from harness.clients import open_inlet
from harness.processes import unique
from harness.scoring import error_mm, image
from rtsource import Imager, RtsourceError, Settings
from simulators.headset import Headset
from simulators.scenario import load_scenario
from simulators.signals import Bursts, PinkNoise
from simulators.synthetic import LEFT, RIGHT, at_rate, record, simulate
from simulators.systems import system_named


def test_a_seed_fixes_the_data():
    first, again, other = (simulate("opm", 0.2, seed=seed)[1] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > first.std()


@pytest.mark.parametrize("exponent", [0.4, 1, 1.6])
def test_the_background_falls_as_a_power_of_the_frequency(exponent):
    noise = PinkNoise(20, 1000, np.random.default_rng(0), exponent).read(30_000)
    frequencies, power = signal.welch(noise, 1000, nperseg=1000)
    slope = np.polyfit(np.log(frequencies[2:100]), np.log(power.mean(axis=0)[2:100]), 1)[0]
    assert slope == pytest.approx(-exponent, abs=0.1 * max(1, exponent))
    assert noise.std() == pytest.approx(1, abs=0.05)


def test_bursts_fill_their_share_of_the_time_and_keep_the_mean_power():
    bursty, steady = Bursts([0.25, 1], [0.5, 0.5], 100, np.random.default_rng(0)).read(100_000)
    on = bursty > bursty.max() / np.sqrt(2)
    assert np.mean(bursty**2) == pytest.approx(1, abs=0.1)
    assert on.mean() == pytest.approx(0.25, abs=0.03)
    assert on.sum() / np.sum(on[1:] & ~on[:-1]) / 100 == pytest.approx(0.5, rel=0.2)
    assert np.all(steady == 1)


def test_with_a_spread_of_slopes_the_backgrounds_pattern_differs_by_frequency():
    def spread_of_the_ratio(slope_spread):
        noise = {"dipoles": 10, "sensors": 0, "mains": 0, "slope_spread": slope_spread}
        frequencies, power = signal.welch(simulate("opm", 60, sources=[], noise=noise)[1], 200)
        return np.std(
            np.log(power[:, (frequencies > 2) & (frequencies < 6)].mean(1) / power[:, frequencies > 30].mean(1))
        )

    assert spread_of_the_ratio(0.8) > 5 * spread_of_the_ratio(0)


def test_resting_rhythms_peak_in_alpha_at_the_back_and_leave_the_other_samples_alone():
    (info, resting), (_, plain) = (simulate("eeg64", 20, sources=[], noise={"resting_nam": nam}) for nam in (40, 0))
    frequencies, power = signal.welch(resting - plain, 200, nperseg=200)
    assert frequencies[power.sum(axis=0).argmax()] == 10
    assert info.ch_names[power[:, 10].argmax()].startswith(("P", "O"))
    assert power[:, frequencies > 40].sum() < 1e-3 * power.sum()


def test_the_lifelike_scenarios_decrease_is_found_under_its_resting_rhythms():
    headset = Headset(at_rate(system_named("eeg64"), 100), load_scenario("lifelike"))
    samples, markers = record(headset, 160)
    imager = Imager(headset.info, Settings(band=(15, 25), grid=8, rate=1))
    for time, marker in markers:
        imager.mark(time, marker.label)
    imager.push(samples, newest_only=True)
    assert error_mm(imager.positions, -imager.condition_map("right hand", "rest"), LEFT) < 15


def test_a_correlated_pair_has_its_correlation():
    quiet = {"dipole_nam": 0, "sensors": 0, "mains": 0}
    pair = [{"name": "a", "position": LEFT}, {"name": "b", "position": RIGHT, "frequency": 11.7}]
    pair[1] |= {"correlated_with": "a", "correlation": -0.6}
    alone = [
        simulate("opm", 30, sources=pair, noise=quiet, phases=[{"label": "", "duration": 30, "gains": {off: 0}}])[1]
        for off in "ab"
    ]
    courses = [samples[samples.std(axis=1).argmax()] for samples in alone]
    assert abs(np.corrcoef(courses)[0, 1]) == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("name", ["motor", "alpha", "moving", "correlated"])
def test_the_map_agrees_with_each_built_in_scenarios_markers(name):
    info = at_rate(system_named("axial160"), 200)
    samples, markers = record(Headset(info, load_scenario(name)), 15)
    imager, frames = image(info, samples)
    errors = []
    for frame in (frame for frame in frames if 2 < frame.timestamp % 5 < 3):
        truth = json.loads([marker for time, marker in markers if time < frame.timestamp][-1].truth)["sources"]
        errors.append(min(error_mm(imager.positions, frame.values, s["position"]) for s in truth if s["moment"]))
    assert np.median(errors) < 10


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[sources]]\nname = "a"\nposition = [-40, 10, 90]', "in metres"),
        ('[[phases]]\nlabel = "a"\nduration = 1\ngains = { ghost = 0 }', "gain for 'ghost'"),
        ("sead = 3", "write 'seed'"),
        ("version = 2", "version cannot be 2"),
    ],
)
def test_a_bad_scenario_is_explained(tmp_path, text, complaint):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(RtsourceError, match=complaint):
        load_scenario(str(tmp_path / "bad.toml"))


def test_a_replay_loops_and_never_runs_ahead_of_the_clock(recordings, processes):
    name = unique("replay")
    processes.simulate(name, "--replay", recordings / "yokogawa160.con")
    inlet = open_inlet(name)
    samples, stamps = inlet.pull_chunk(20, 4000, as_numpy=True)
    assert stamps[-1] <= pylsl.local_clock()
    assert np.diff(stamps) == pytest.approx(1 / 2000, abs=1e-6)
    np.testing.assert_array_equal(samples[:2000], samples[2000:])
    assert samples[:, 0].std() > 0
