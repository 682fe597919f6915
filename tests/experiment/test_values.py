"""A steady source reads steady through faults that meet each other, or the frame is flagged."""

import numpy as np
import pytest

from harness.runs import HAND, Rig, spoiled
from harness.scoring import image, typical_error_mm
from rtsource import Imager, Settings
from simulators.synthetic import LEFT

SYSTEMS = ["axial160", "eeg64"]


def hand_powers(frames, start, stop=np.inf):
    """Raw and smoothed, in the unflagged frames."""
    hands = [frame.regions["hand"] for frame in frames if start < frame.timestamp < stop and not frame.quality.flags]
    return np.array([(hand.power, hand.smoothed.power) for hand in hands])


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    "faults", [("jump@10", "nan@10.5+0.01"), ("jump@10", "railed@10+60"), ("blink@10", "nan@10.2+0.01")]
)
def test_a_channel_that_drops_out_during_an_artifact_changes_no_value(system, faults):
    _, frames = image(*spoiled(system, 25, *faults), grid=12, rate=5, regions=HAND)
    ratios = hand_powers(frames, 10.2) / hand_powers(frames, 6, 10)[:, 0].mean()
    assert len(ratios) > 40
    assert 0.6 < ratios.min() < ratios.max() < 1.5


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("fault", ["jump@0.3", "jump@1", "muscle@0.8", "muscle@1.9", "muscle@0.1+2.5", "blink@1"])
def test_an_artifact_in_the_first_seconds_stays_out_of_the_baseline(system, fault):
    info, samples = spoiled(system, 26, fault)
    imager = Imager(info, Settings(grid=12, rate=2, regions=HAND, baseline_seconds=12))
    imager.mark(0, "baseline")
    frames = imager.push(samples)
    assert abs(np.mean([frame.regions["hand"].percent for frame in frames[-12:]])) < 15
    assert hand_powers(frames, 0).max() < 2 * hand_powers(frames, 20).mean()


@pytest.mark.parametrize("change", [{"band": (8, 12.9)}, {"bands": {"beta": (13, 30)}}, {"method": "nai"}])
def test_an_artifact_just_after_a_change_is_flagged(change):
    rig = Rig("eeg64", rate=20)
    usual = hand_powers(rig.feed(10), 0).mean()
    rig.run.update(**change)
    frames = rig.feed(4, "muscle@0.5")
    assert sum("artifact" in frame.quality.flags for frame in frames) >= 20
    assert hand_powers(frames, 0).max() < 1.5 * usual


@pytest.mark.parametrize(
    ("system", "zeros", "rank"), [("axial160", 0.95, 160), ("eeg64", 0.4, 63), ("eeg64", 0.46, 63)]
)
def test_leading_zeros_do_not_fix_the_rank(system, zeros, rank):
    info, samples = spoiled(system, 10)
    samples[:, : round(200 * zeros)] = 0
    imager, frames = image(info, samples, rate=5)
    assert {frame.quality.rank for frame in frames if not frame.quality.flags} == {rank}
    assert typical_error_mm(imager, frames[-10:], LEFT) < 10


def test_the_rank_follows_cleaning_that_is_switched_on_and_off_upstream():
    rig = Rig()
    removed = np.linalg.qr(np.random.default_rng(0).standard_normal((160, 20)))[0]

    def last_frame(is_cleaned):
        samples, times = rig.take(12)
        return rig.run.push(samples - is_cleaned * removed @ (removed.T @ samples), times)[-1]

    rig.run.record_baseline(5)
    frames = [last_frame(is_cleaned) for is_cleaned in (False, True, False)]
    assert [frame.quality.rank for frame in frames] == [160, 140, 160]
    assert ["stale_baseline" in frame.quality.flags for frame in frames] == [False, True, True]
    assert [frame.regions["hand"].power / frames[0].regions["hand"].power for frame in frames] == pytest.approx(
        [1] * 3, abs=0.3
    )

    rig.run.record_baseline(5)
    assert last_frame(False).quality.flags == ()
    rig.connect()
    assert "stale_baseline" in last_frame(True).quality.flags


def test_one_nan_costs_a_minimum_norm_no_map():
    _, frames = image(*spoiled("eeg64", 28, "nan@15+0.005"), grid=15, method="sloreta", rate=5)
    assert frames[0].timestamp < 14
    assert np.diff([frame.timestamp for frame in frames]).max() == pytest.approx(0.2)
