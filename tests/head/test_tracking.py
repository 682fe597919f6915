"""Head tracking: against MNE on real coils, and with a simulated head that moves as a real one did."""

from functools import cache

import mne
import numpy as np
import pytest

from harness.tracking import TONES, beside_mne, errors, frames_of, real_recordings, with_and_without_movement
from rtsource import Imager, RtsourceError, Settings
from rtsource.head.model import head_model
from rtsource.head.tracking.helmet import Helmet
from rtsource.offline.image import imaged
from rtsource.sensors.array import cortex_movement
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.synthetic import LEFT, at_rate, record
from simulators.systems import dipole_fields, system_named

SFREQ, INFO = 600, at_rate(system_named("axial160"), 600)
QUICK = {"grid": 7, "rate": 10, "head_tracking": True}


@cache
def sinking(coils=TONES, millimetres=20):
    """From the 6th second to the 8th. Headset, samples, and those of a head that keeps still."""
    there = {"shift_mm": [0.3 * millimetres, 0, -millimetres], "turn_degrees": [0, 0, 5]}
    head = {"coils": coils, "moves": [{"time": 6}, {"time": 8, **there}, {"time": 99, **there}]}
    moving, still = (
        Headset(INFO, Scenario(sources=[{"name": "s", "position": LEFT}], head=own)) for own in (head, None)
    )
    return moving, record(moving, 16)[0], record(still, 16)[0]


def assert_is_followed(frames, headset, still):
    distances, moments = errors(frames, frames_of(INFO, still, grid=7, rate=10))
    assert distances[np.array([frame.timestamp for frame in frames]) > 6].max() < 10
    assert np.abs(moments).max() < 0.1
    assert cortex_movement(np.array(frames[-1].head.device_to_head), headset.moving_head.pose(16)) < 0.001
    assert frames[-1].head.displacement == pytest.approx(0.0215, abs=0.002)
    assert frames[-1].quality.flags == ()


@pytest.mark.parametrize("system", ["Artemis", "Vectorview", "CTF"])
def test_real_coils_give_mnes_position(recordings, system):
    differences = beside_mne(real_recordings()[system])
    assert len(differences) > 8
    assert differences.max() < 1, "millimetres and degrees"


def test_real_coils_do_not_pass_for_a_low_rank(recordings):
    raw = real_recordings()["Vectorview"]
    assert Imager(raw.info, Settings(**QUICK)).push(raw.get_data())[-1].quality.rank == 306 - 3


@pytest.mark.long
def test_a_real_movement_leaves_a_source_in_place_and_its_moment_alone(recordings):
    headset, moving, still = with_and_without_movement("axial160", seconds=18)
    calm = frames_of(headset.info, still)
    frames = frames_of(headset.info, moving, head_tracking=True)
    assert [frame.timestamp for frame in frames] == [frame.timestamp for frame in calm]
    (distances, moments), (untracked, _) = errors(frames, calm), errors(frames_of(headset.info, moving), calm)
    assert distances.max() < 7 < np.median(untracked)
    assert np.abs(moments).max() < 0.1


def test_the_helmets_model_is_mnes_with_ctfs_compensation(recordings):
    """A small loop of MNE's current dipoles is a magnetic dipole."""
    sensors = head_model(mne.io.read_raw_ctf(recordings / "somMDYO-18av.ds").info, Settings(grid=30)).sensors
    place, offsets = np.array([0.02, 0.03, 0.07]), np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
    theirs = dipole_fields(sensors.info, place + 0.001 * offsets, np.cross([0, 0, 1], offsets)).sum(axis=1)
    to_device = np.linalg.inv(sensors.info["dev_head_t"]["trans"])
    helmet = Helmet(sensors)
    ours = (
        helmet.dipoles(mne.transforms.apply_trans(to_device, place)[:, None], np.zeros((3, 1)))[:, :3]
        @ to_device[:3, 2]
    )
    assert sensors.info.compensation_grade == 3
    assert np.linalg.norm(2e-10 * ours - theirs[: len(ours)]) < 0.01 * np.linalg.norm(2e-10 * ours)


def test_two_centimetres_with_offsets_bad_channels_and_any_chunks():
    headset, samples, still = sinking()
    samples = samples + 1e-9 * np.random.default_rng(0).standard_normal((len(samples), 1))
    samples[5, 2 * SFREQ :], samples[50] = np.nan, 0.0
    samples[90] += 1e-10 * np.random.default_rng(1).standard_normal(samples.shape[1])
    assert_is_followed(frames := frames_of(headset.info, samples, **QUICK), headset, still)
    assert len(frames[-1].quality.bad_channels) == 3
    imager = Imager(headset.info, Settings(**QUICK))
    last = [frame for part in np.array_split(samples, 333, axis=1) for frame in imager.push(part)][-1]
    assert last.head == frames[-1].head


def test_a_baseline_stays_valid():
    headset, samples, still = sinking()
    changes = []
    for info, own, is_tracking in ((INFO, still, False), (headset.info, samples, True)):
        imager = Imager(
            info,
            Settings(**QUICK | {"head_tracking": is_tracking, "regions": {"s": {"center": LEFT, "radius": 0.012}}}),
        )
        imager.record_baseline(4)
        frames = imager.push(own)[-50:]
        changes.append(np.mean([frame.regions["s"].db for frame in frames]))
    assert changes[1] == pytest.approx(changes[0], abs=0.8)
    assert frames[-1].quality.flags == ()


def test_a_tone_inside_the_band_stays_out_of_a_fixed_filters_map():
    headset, samples, still = sinking()
    settings = {"grid": 20, "rate": 2, "band": (70, 95), "method": "mne", "noise": "sensor"}
    calm, tracked, untracked = (
        np.mean([frame.values for frame in frames_of(headset.info, own[:, : 6 * SFREQ], head_tracking=on, **settings)])
        for own, on in ((still, False), (samples, True), (samples, False))
    )
    assert 0.4 * calm < tracked < 1.1 * calm < 0.1 * untracked


def test_frames_are_flagged_while_the_coils_are_silent_and_go_on():
    (headset, samples, _), (_, silent, _) = sinking(), sinking(coils=())
    imager = Imager(headset.info, Settings(**QUICK))
    frames = imager.push(np.hstack([samples[:, : 5 * SFREQ], silent[:, 5 * SFREQ : 10 * SFREQ]]))
    assert any("fewer than three coils" in note for note in imager.notes)
    frames += imager.push(samples[:, 10 * SFREQ :])
    lost = [frame.timestamp for frame in frames if "head_lost" in frame.quality.flags]
    assert (5 < lost[0] < 6, 10 < lost[-1] < 11.6, len(frames)) == (True, True, 151)
    assert {frame.head.displacement for frame in frames if 6 < frame.timestamp < 10} == {None}
    assert np.linalg.norm(np.subtract(frames[-1].peaks[0].position, LEFT)) < 0.01


def test_three_coils_go_on_when_the_fourth_falls_silent():
    (headset, samples, _), (_, three, _) = sinking(), sinking(coils=TONES[:3])
    frames = frames_of(headset.info, np.hstack([samples[:, : 5 * SFREQ], three[:, 5 * SFREQ : 10 * SFREQ]]), **QUICK)
    assert not any("head_lost" in frame.quality.flags for frame in frames)
    assert cortex_movement(np.array(frames[-1].head.device_to_head), headset.moving_head.pose(10)) < 0.001


def test_coils_that_are_not_as_digitised_give_no_position():
    headset, samples, _ = sinking()
    info = headset.info.copy()
    for point in info["dig"]:
        point["r"] = point["r"] * (1.25 if point["kind"] == mne.io.constants.FIFF.FIFFV_POINT_HPI else 1)
    imager = Imager(info, Settings(**QUICK))
    assert all("head_lost" in frame.quality.flags for frame in imager.push(samples[:, : 2 * SFREQ]))
    assert any("as they were digitised" in note for note in imager.notes)


def test_positions_from_a_program():
    headset, samples, still = sinking(coils=())
    imager = Imager(INFO, Settings(**QUICK, head_positions="camera", regions={"s": {"center": LEFT, "radius": 0.012}}))
    for time in np.arange(0, 16, 0.25):
        imager.track_head(time, headset.moving_head.pose(time))
    assert_is_followed([frame for frame in imager.push(samples) if frame.timestamp > 4], headset, still)
    assert "head_lost" in imager.push(samples[:, -4 * SFREQ :])[-1].quality.flags


def test_a_pos_file_counts_from_the_acquisitions_start(tmp_path):
    headset, samples, _ = sinking(coils=())
    mne.io.RawArray(samples, INFO, first_samp=40 * SFREQ).save(recording := tmp_path / "moving_raw.fif")
    poses = {time: headset.moving_head.pose(time) for time in np.arange(0, 16, 0.5)}
    rows = [
        [40 + time, *mne.transforms.rot_to_quat(pose[:3, :3]), *pose[:3, 3], 1, 0, 0] for time, pose in poses.items()
    ]
    mne.chpi.write_head_pos(positions := tmp_path / "moving.pos", np.array(rows))
    account = imaged(recording, out := tmp_path / "maps.npz", Settings(**QUICK, head_positions=str(positions)), print)
    with np.load(out) as maps:
        displacements = maps["region_values"][:, list(maps["region_labels"]).index("head.displacement")]
        assert displacements[maps["times"] < 5.9].max() < 0.0001 < 0.02 < displacements[maps["times"] > 8.2].min()
        assert np.linalg.norm(maps["positions"][np.nanargmax(maps["maps"][-1])] - LEFT) < 0.01
    assert any(line.startswith("Head: 2") for line in account.lines())


@pytest.mark.parametrize(
    ("info", "settings", "cause"),
    [
        (system_named("eeg64"), {}, "only MEG"),
        (INFO, {}, "neither three coils' frequencies nor"),
        (INFO, {"coil_frequencies": [293, 307, 314]}, "cannot hold"),
        (INFO, {"coil_frequencies": TONES}, "places of 0 coils"),
        (INFO, {"head_positions": "missing.pos"}, "does not exist"),
    ],
)
def test_what_cannot_be_tracked_is_refused(info, settings, cause):
    with pytest.raises(RtsourceError, match=cause):
        Imager(info, Settings(**QUICK, **settings))


def test_a_digitisers_pos_file_is_no_movement(recordings):
    with pytest.raises(RtsourceError, match="MaxFilter"):
        Imager(INFO, Settings(**QUICK, head_positions=str(recordings / "head-motion" / "Phantom_040417_dig.pos")))
