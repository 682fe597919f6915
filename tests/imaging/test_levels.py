"""A region's level holds, belongs to the region, and is flagged only when something has spoiled it."""

import numpy as np
import pytest
from scipy import signal

from harness.feedback import doubling
from harness.scoring import image
from rtsource import Imager, Settings
from simulators.faults import Fault, Spoiled
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.synthetic import LEFT, RIGHT, at_rate, record, rhythm, simulate
from simulators.systems import dipole_fields, system_named

HANDS = {"left": {"center": LEFT, "radius": 0.012}, "right": {"center": RIGHT, "radius": 0.012}}


def mean_power(frames, name, start, stop):
    return np.mean([frame.regions[name].power for frame in frames if start < frame.timestamp <= stop])


def flagged(frames, start, stop):
    return ["artifact" in frame.quality.flags for frame in frames if start < frame.timestamp <= stop]


@pytest.mark.parametrize(("seed", "frozen"), [(7, False), (8, False), (9, True)])
@pytest.mark.long
def test_a_doubled_source_reads_double_for_minutes_with_a_head_that_is_not_its_own(seed, frozen):
    assert doubling([(2, 15), (15, 60), (60, 150)], seed, frozen=frozen) == pytest.approx(2, rel=0.05)


def test_a_frozen_region_depends_on_the_baseline_and_the_short_window_alone():
    info, samples = simulate("eeg64", 30, 100)
    other = samples.copy()
    other[:, 1200:2200] = simulate("eeg64", 10, 100, seed=1, noise={"resting_nam": 100})[1] - samples[:, :1000].mean()
    regions = {"frozen": {**HANDS["left"], "frozen": True}, "adapting": HANDS["left"]}

    def last_seconds(data):
        imager = Imager(info, Settings(grid=10, rate=2, regions=regions, clean=False))
        imager.record_baseline(10)
        frames = imager.push(data)[-8:]
        return [[frame.regions[name].db for frame in frames] for name in regions]

    frozen, adapting = np.abs(np.subtract(last_seconds(samples), last_seconds(other)))
    assert frozen[-1] < 1e-4
    assert adapting.max() > 10 * np.log10(1.01)


@pytest.mark.parametrize("system", ["eeg64", "axial160"])
def test_a_strong_rhythm_elsewhere_does_not_read_as_the_regions(system):
    sources = [{"name": "alpha", "position": (0.01, -0.06, 0.06), "moment_nam": 200}]
    loud, quiet = (image(*simulate(system, 15, 100, sources=some), regions=HANDS, rate=2)[1] for some in (sources, []))
    assert mean_power(loud, "left", 5, 15) == pytest.approx(mean_power(quiet, "left", 5, 15), rel=0.3, abs=0)


def test_a_region_reports_the_rhythm_that_reacts_beside_a_stronger_one_that_does_not():
    sources = [
        {"name": "steady", "position": np.add(LEFT, [0, 0.004, 0]), "orientation": (0.2, 1, 0), "moment_nam": 36},
        {"name": "reacting", "position": LEFT, "orientation": (0.8, 0, 0.6), "frequency": 12},
    ]
    phases = [{"label": "rest", "duration": 20}, {"label": "move", "duration": 4, "gains": {"reacting": 0}}]
    _, frames = image(*simulate("eeg64", 24, 100, sources=sources, phases=phases), regions=HANDS, rate=4)
    assert mean_power(frames, "left", 21.5, 24) / mean_power(frames, "left", 10, 20) < 0.75


@pytest.mark.parametrize(("change", "unit", "expected"), [("db", "dB", -6), ("percent", "%", -75)])
def test_a_halved_source_is_that_change_in_live_and_condition_maps(change, unit, expected):
    phases = [{"label": "rest", "duration": 12}, {"label": "move", "duration": 12, "gains": {"left": 0.5}}]
    info, samples = simulate(
        "eeg64", 24, 100, phases=phases, sources=[{"name": "left", "position": LEFT, "moment_nam": 80}]
    )
    # In a single second, the orientation that has changed most is often one that only noise has changed.
    windows = {"short_window": 2.5, "condition_window": (1, 11)}
    imager = Imager(info, Settings(method="contrast", change=change, grid=8, rate=2, **windows))
    imager.record_baseline(11)
    imager.mark(0, "rest")
    imager.mark(12, "move")
    frames, nearest = imager.push(samples), np.linalg.norm(imager.positions - LEFT, axis=1).argmin()
    assert frames[-1].unit == unit
    assert np.median([frame.values[nearest] for frame in frames[-16:]]) == pytest.approx(expected, rel=0.2)
    assert imager.condition_map("move", "rest")[nearest] == pytest.approx(expected, rel=0.15)


def test_one_loud_trial_does_not_rule_a_condition():
    info, samples = simulate("eeg64", 64, 100, sources=[])
    field = dipole_fields(info, np.array([LEFT]), np.array([[0.2, 0.98, 0]]))
    imager = Imager(info, Settings(grid=12, rate=1, clean=False))
    for onset in range(0, 64, 4):
        imager.mark(onset, "ab"[onset // 4 % 2])
        if onset == 32:
            imager.mark(onset, "loud")
    imager.push(samples + 300e-9 * field * rhythm(10, 64, 100, np.random.default_rng(0), 32.5, 35))
    plain_mean = np.nanmax(imager.condition_map("loud", "b")) - 10 * np.log10(imager.conditions["a"])
    assert np.nanmax(imager.condition_map("a", "b")) < plain_mean - 6


@pytest.mark.parametrize("system", ["eeg64", "axial160"])
def test_blinks_are_removed_with_no_calibration_and_flag_nothing(system):
    headset = Headset(at_rate(system_named(system), 100), Scenario(sources=[{"name": "left", "position": LEFT}]))
    blinks = [Fault.parse(f"blink@{start:.1f}") for start in np.arange(3, 25, 1.3)]
    calm, blinking = (record(Spoiled(headset, faults), 25)[0] for faults in ([], blinks))
    settings = {"band": (2, 7), "method": "sloreta", "noise": "sensor", "grid": 15, "rate": 2}

    def power(samples, **more):
        frames = image(headset.info, samples, **settings, **more)[1]
        return np.mean([frame.values for frame in frames[20:]]), np.mean(flagged(frames, 10, 25))

    (usual, _), (cleaned, flags), (careless, _) = power(calm), power(blinking), power(blinking, remove_eyes=False)
    assert cleaned / usual == pytest.approx(1, abs=0.5)
    assert careless > 20 * usual
    assert flags < 0.1


def test_looking_from_side_to_side_is_removed_too():
    info, calm = simulate("eeg64", 25, 100)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    offsets = places[:, None] - [[-0.033, 0.06, 0.01], [0.033, 0.06, 0.01]]
    field = np.sum(offsets[..., 0] / np.linalg.norm(offsets, axis=2) ** 3, axis=1)
    gaze = np.convolve(signal.square(np.arange(2500) * np.pi / 170), np.ones(5) / 5, "same")
    looking = calm + 30e-6 * np.outer(field / field.max(), gaze)
    settings = {"band": (2, 7), "method": "sloreta", "noise": "sensor", "grid": 15, "rate": 2}
    usual, cleaned, careless = (
        np.mean([frame.values for frame in image(info, samples, remove_eyes=remove, **settings)[1][20:]])
        for samples, remove in ((calm, True), (looking, True), (looking, False))
    )
    assert cleaned - usual < 0.1 * (careless - usual)


def test_a_slow_frontal_source_is_not_taken_for_the_eyes():
    sources = [
        {"name": "theta", "position": (0.005, 0.05, 0.08), "frequency": 4, "moment_nam": 300, "burst_share": 0.3}
    ]
    data, settings = simulate("eeg64", 15, 100, sources=sources), {"band": (2, 7), "grid": 15, "rate": 1}
    with_removal, without = (image(*data, remove_eyes=remove, **settings)[1] for remove in (True, False))
    np.testing.assert_array_equal([frame.values for frame in with_removal], [frame.values for frame in without])


@pytest.mark.parametrize("band", ["main", "further"])
def test_a_tone_on_one_electrode_flags_the_region_under_it(band):
    info, samples = simulate("eeg64", 16, 200, sources=[])
    frequency, burst = {"main": 10, "further": 20}[band], slice(2000, 2300)
    tone = 6e-6 * signal.windows.tukey(300) * np.sin(2 * np.pi * frequency * np.arange(300) / 200)
    spoiled = samples.copy()
    spoiled[info.ch_names.index("C3"), burst] += tone
    calm, frames = (
        image(info, data, regions=HANDS, bands={"beta": (15, 25)}, rate=5)[1] for data in (samples, spoiled)
    )

    def power(frame):
        return (frame.regions["left"] if band == "main" else frame.regions["left"].bands["beta"]).power

    moved = [frame for frame, before in zip(frames, calm, strict=True) if power(frame) > 2 * power(before)]
    assert len(moved) >= 3
    assert all(frame.regions["left"].flags == ("artifact",) and "artifact" in frame.quality.flags for frame in moved)
    assert not any(flagged(frames, 13.5, 16)) and np.mean(flagged(calm, 0, 16)) < 0.05


def test_a_regions_own_source_is_no_artifact_however_sudden():
    phases = [{"label": "rest", "duration": 10, "gains": {"left": 0}}, {"label": "on", "duration": 5}]
    sources = [{"name": "left", "position": LEFT, "moment_nam": 60}]
    _, frames = image(
        *simulate("eeg64", 15, 100, sources=sources, phases=phases), regions={"left": HANDS["left"]}, rate=5
    )
    assert mean_power(frames, "left", 11, 15) > 20 * mean_power(frames, "left", 5, 10)
    assert not any(flagged(frames, 10.5, 15))
