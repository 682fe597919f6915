import io
from functools import cache

import numpy as np
import pytest

from harness.people import EXECUTED
from harness.study import decoded_trials, later_runs_auc
from rtsource import Imager, RtsourceError, Settings
from simulators.headset import Headset
from simulators.scenario import load_scenario
from simulators.synthetic import LEFT, RIGHT, at_rate, record
from simulators.systems import system_named

HANDS, SFREQ = ("left hand", "right hand"), 100


@cache
def imagery(system="eeg64", seconds=70, seed=5):
    scenario = load_scenario("motor-imagery").model_copy(update={"seed": seed})
    headset = Headset(at_rate(system_named(system), SFREQ), scenario)
    samples, markers = record(headset, seconds)
    return headset.info, samples, [(time, marker.label) for time, marker in markers]


def decoding(info, samples, markers, late=0.0, **settings):
    imager, waiting, frames = (
        Imager(info, Settings(**{"grid": 10, "rate": 4, "decode": HANDS, **settings})),
        markers[:],
        [],
    )
    for start in range(0, samples.shape[1], SFREQ):
        while waiting and waiting[0][0] + late <= start / SFREQ:
            imager.mark(*waiting.pop(0))
        frames += imager.push(samples[:, start : start + SFREQ])
    return imager, frames


def share_right(frames, markers, since):
    told = [
        max(frame.decoded, key=frame.decoded.get) == label
        for time, label in markers
        for frame in frames
        if label in HANDS and time >= since and 2 < frame.timestamp - time < 3
    ]
    assert len(told) > 10
    return np.mean(told)


@pytest.fixture(scope="module")
def trained():
    return decoding(*imagery())


def test_it_is_null_until_a_trial_of_each_and_then_tells_the_hands(trained):
    imager, frames = trained
    assert {frame.decoded is None for frame in frames if frame.timestamp < 9.9} == {True}
    assert all(sum(frame.decoded.values()) == pytest.approx(1) for frame in frames if frame.timestamp > 10.1)
    assert share_right(frames, imagery()[2], since=20) >= 0.9
    state = imager.decoder
    assert (state.trials["left hand"], state.tested) == (7, sum(state.trials.values()) - 2)
    assert state.accuracy > state.chance
    assert state.auc > 0.95


@pytest.mark.parametrize("system", ["eeg64", "axial160"])
def test_its_map_shows_the_opposite_hand_area_falling(system, trained):
    imager = trained[0] if system == "eeg64" else decoding(*imagery(system))[0]
    pattern = imager.decoder_map("right hand")
    at_left, at_right = (pattern[np.linalg.norm(imager.positions - place, axis=1).argmin()] for place in (LEFT, RIGHT))
    assert at_left < -0.5 < 0 < at_right, "in dB"
    assert np.linalg.norm(imager.positions[pattern.argmin()] - LEFT) < 0.025


def test_markers_ten_seconds_late_give_the_same_trials(trained):
    info, samples, markers = imagery()
    late = decoding(info, samples[:, :5000], markers, late=9.5)[0]
    files = [io.BytesIO(), io.BytesIO()]
    for imager, file in zip((trained[0], late), files, strict=True):
        imager.save_decoder(file)
        file.seek(0)
    on_time, delayed = (np.load(file, allow_pickle=False)["covariances"] for file in files)
    assert len(delayed) == 8
    np.testing.assert_array_equal(delayed, on_time[:8])


def test_its_accuracy_is_chance_for_labels_that_mean_nothing():
    info, samples, _ = imagery(seconds=140)
    labels = np.random.default_rng(0).permutation([*"abc"] * 45)
    imager, frames = decoding(
        info, samples, list(enumerate(labels.tolist(), start=2)), decode=tuple("abc"), condition_window=(0, 1), rate=1
    )
    assert imager.decoder.tested > 120
    assert imager.decoder.accuracy < imager.decoder.chance < 0.45
    assert list(frames[-1].decoded) == [*"abc"]


def test_a_saved_one_works_on_another_day_with_a_dead_channel_and_a_missing_one(trained, tmp_path):
    trained[0].save_decoder(path := tmp_path / "decoder.npz")
    info, samples, markers = imagery(seconds=140)
    samples = samples[:, 100 * SFREQ :] * (np.array(info.ch_names) != "C3")[:, None]
    markers = [(time - 100, label) for time, label in markers if time >= 100]
    imager, frames = decoding(
        info, samples, markers, decode=(), decoder=path, decode_learning=False, bad_channels=["CP4"]
    )
    assert "C3" in frames[-1].quality.bad_channels
    assert share_right(frames, markers, since=0) >= 0.9
    assert (imager.settings.decode, imager.decoder.trials) == (HANDS, trained[0].decoder.trials)
    imager.new_participant()
    assert (imager.push(samples[:, :400])[-1].decoded, imager.settings.decoder) == (None, None)


def test_bad_files_and_settings_are_refused_and_nothing_is_lost(trained, tmp_path):
    imager, before = trained[0], trained[0].decoder
    imager.save_decoder(path := tmp_path / "decoder.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    changes = [
        ({"version": 2}, "later rtsource"),
        ({"spread": np.ones(3)}, "damaged"),
        ({"labels": np.array([{}, {}])}, "damaged"),
    ]
    for change, complaint in changes:
        np.savez(file := io.BytesIO(), **arrays | change)
        with pytest.raises(RtsourceError, match=complaint):
            imager.load_decoder(file)
    with pytest.raises(RtsourceError, match="two or more"):
        imager.update(decode=["left hand"])
    assert imager.decoder == before
    with pytest.raises(RtsourceError, match="other sensors"):
        Imager(imagery("axial160")[0], Settings(grid=14, decoder=path))
    with pytest.raises(RtsourceError, match="narrow decode_bands"):
        Imager(imagery()[0], Settings(decode=HANDS, wide_band=(1, 20)))


def test_a_trial_in_a_bad_span_is_skipped():
    info, samples, _ = imagery()
    imager = decoding(info, samples[:, :1300], [(2.0, "left hand"), (7.0, "right hand"), (8.5, "BAD_move", 0.2)])[0]
    assert (imager.decoder.trials, imager.decoder.skipped) == ({"left hand": 1, "right hand": 0}, 1)


@pytest.mark.long
def test_it_tells_real_fists_from_earlier_trials_alone(recordings):
    aucs = [later_runs_auc(decoded_trials(person, EXECUTED, grid=8)[0], "T1") for person in (4, 7, 10)]
    assert np.mean(aucs) >= 0.8
