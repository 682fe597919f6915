import json

import numpy as np
import pylsl
import pytest
from scipy import signal

from rtsource import RtsourceError
from simulators.headset import Headset
from simulators.scenario import load_scenario
from simulators.signals import PinkNoise
from simulators.systems import system_named
from tests.support.clients import open_inlet
from tests.support.processes import unique
from tests.support.recordings import at_rate
from tests.support.synthetic import LEFT, RIGHT, error_mm, image, record, simulate


def test_a_seed_fixes_the_data():
    first, again, other = (simulate("opm", 0.2, seed=seed)[1] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > first.std()


def test_the_background_falls_as_one_over_f():
    noise = PinkNoise(20, 1000, np.random.default_rng(0)).read(30_000)
    frequencies, power = signal.welch(noise, 1000, nperseg=1000)
    slope = np.polyfit(np.log(frequencies[2:100]), np.log(power.mean(axis=0)[2:100]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.1)
    assert noise.std() == pytest.approx(1, abs=0.05)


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
