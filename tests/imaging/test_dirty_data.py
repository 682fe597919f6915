"""Each fault is imaged with its handling and without, so the test shows what the handling buys."""

import mne
import numpy as np
import pytest

from harness.processes import rtsource
from harness.scoring import difference, error_mm, image, typical_error_mm
from rtsource import Imager, RtsourceError, Settings
from simulators.faults import Fault, Spoiled
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.synthetic import LEFT, at_rate, record, simulate
from simulators.systems import system_named

SOURCE = {"name": "left", "position": LEFT, "moment_nam": 40}


def spoiled(system, seconds, *faults):
    headset = Headset(at_rate(system_named(system), 200), Scenario(sources=[SOURCE]))
    return headset.info, record(Spoiled(headset, [Fault.parse(fault) for fault in faults]), seconds)[0]


def between(frames, start, stop):
    return [frame for frame in frames if start < frame.timestamp < stop]


@pytest.mark.parametrize("system", ["vectorview", "opm", "eeg64"])
def test_clean_data_and_a_strong_source_raise_no_alarm(system):
    _, frames = image(*simulate(system, 20, sources=[{**SOURCE, "moment_nam": 500}]), rate=5, grid=15)
    assert not any("artifact" in frame.quality.flags or frame.quality.bad_channels for frame in frames)


@pytest.mark.parametrize(
    ("fault", "reason"), [("nan", "NaN"), ("flat", "flat or railed"), ("railed", "flat or railed"), ("noisy", "noisy")]
)
def test_broken_channels_go_out_of_data_and_lead_field_and_come_back(fault, reason):
    info, samples = spoiled("axial160", 17, f"{fault}@5+4")
    broken = info.ch_names[3::20]
    imager, frames = image(info, samples, prune="off")
    _, declared = image(info, samples, prune="off", bad_channels=broken)

    assert not any(frame.quality.bad_channels for frame in between(frames, 0, 5))
    for frame in between(frames, 5.6, 9):
        assert frame.quality.bad_channels == dict.fromkeys(broken, reason)
        assert frame.quality.rank == 160 - len(broken)
    assert difference(between(frames, 8, 9)[0].values, between(declared, 8, 9)[0].values) < 0.15
    assert (frames[-1].quality.bad_channels, frames[-1].quality.rank, frames[-1].quality.flags) == ({}, 160, ())
    trusted = [frame for frame in frames if not frame.quality.flags]
    assert max(error_mm(imager.positions, frame.values, LEFT) for frame in trusted) < 10


def test_a_channel_taken_out_while_running_is_exactly_a_channel_declared_bad():
    info, samples = spoiled("eeg64", 4, "nan@0")
    _, found = image(info, samples, exact=True, prune="off")
    _, declared = image(info, samples, exact=True, prune="off", bad_channels=info.ch_names[3::20])
    assert difference(found[-1].values, declared[-1].values) < 1e-3


def test_without_cleaning_a_nan_is_refused():
    with pytest.raises(RtsourceError, match="'AG004' holds NaN"):
        image(*spoiled("axial160", 2, "nan@1"), clean=False)


@pytest.mark.parametrize("system", ["axial160", "eeg64"])
@pytest.mark.parametrize("kind", ["blink", "jump", "muscle"])
def test_an_artifact_is_flagged_and_leaves_no_trace(system, kind):
    info, samples = spoiled(system, 11, f"{kind}@6")
    settings = {"prune": "off"}
    imager, frames = image(info, samples, **settings)
    _, careless = image(info, samples, clean=False, **settings)
    _, undisturbed = image(*spoiled(system, 11), **settings)

    assert all("artifact" in frame.quality.flags for frame in between(frames, 6.15, 7))
    assert not any("artifact" in frame.quality.flags for frame in between(frames, 0, 6) + frames[-10:])
    trusted = [frame for frame in between(frames, 5, 11) if not frame.quality.flags]
    assert max(error_mm(imager.positions, frame.values, LEFT) for frame in trusted) < 12
    harm, careless_harm = (difference(run[-1].values, undisturbed[-1].values) for run in (frames, careless))
    assert harm < careless_harm / 2


def test_an_artifact_before_anything_is_usual_does_not_stay_in_the_long_window():
    info, samples = spoiled("axial160", 12)
    samples[:, 100:110] += 1000 * samples.std() * np.random.default_rng(0).standard_normal((160, 1))
    peak = [np.nanmax(image(info, samples, clean=clean)[1][-1].values) for clean in (True, False)]
    assert peak[0] > 0.3 > 10 * peak[1]


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_an_amplifier_that_sends_nothing_pauses_the_maps(value):
    info, samples = spoiled("axial160", 9)
    samples[:, 800:1200] = value
    imager = Imager(info, Settings(grid=8))
    before = imager.push(samples[:, :1200])
    assert before[-1].timestamp < 4.2
    assert "Most channels are flat or NaN" in imager.pause
    after = imager.push(samples[:, 1200:])
    assert (imager.pause, after[-1].quality.bad_channels) == (None, {})
    assert typical_error_mm(imager, after, LEFT) < 10


@pytest.mark.parametrize(("step", "words"), [(4.0, "4.00 s of samples are missing"), (-3.0, "stepped back by 3.00 s")])
def test_no_window_spans_a_break_in_the_timestamps(step, words):
    info, samples = spoiled("axial160", 8)
    samples[:, 1000:] += 100 * samples.std()  # The signal has drifted meanwhile.
    times = np.arange(1600) / 200 + step * (np.arange(1600) >= 1000)
    imager = Imager(info, Settings(grid=8))
    before = imager.push(samples[:, :1100], times[:1100])
    assert (before[-1].timestamp, words in imager.pause) == (times[999], True)
    after = imager.push(samples[:, 1100:], times[1100:])
    assert (after[0].timestamp, imager.pause) == (times[1199], None)
    assert max(error_mm(imager.positions, frame.values, LEFT) for frame in after) < 10


def test_jitter_is_no_break_but_a_wrong_rate_is_noted():
    info, samples = spoiled("axial160", 7)
    imager = Imager(info, Settings(grid=15))
    assert len(imager.push(samples, np.arange(1400) / 100 + np.random.default_rng(0).uniform(0, 0.1, 1400))) == 121
    assert "Samples come at 100 Hz, not the declared 200 Hz" in imager.notes[-1]


def test_homogeneous_field_correction_removes_the_rooms_field_from_opms():
    info, samples = spoiled("opm", 8)
    normals = np.array([channel["loc"][9:] for channel in info["chs"]])
    room = 1e-9 * normals @ np.random.default_rng(0).standard_normal((3, 1600))
    _, quiet = image(info, samples, hfc=1, prune="off")
    imager, corrected = image(info, samples + room, hfc=1, prune="off")
    _, uncorrected = image(info, samples + room, prune="off")
    assert corrected[-1].quality.rank == 125
    assert (
        difference(corrected[-1].values, quiet[-1].values) < 0.01 < difference(uncorrected[-1].values, quiet[-1].values)
    )
    assert typical_error_mm(imager, corrected, LEFT) < 10


@pytest.mark.parametrize(("file", "setting"), [("blinks-proj.fif", "projectors"), ("blinks-ica.fif", "ica")])
def test_blinks_are_removed_by_a_solution_fitted_from_calibration_data(tmp_path, file, setting):
    info, samples = spoiled("eeg64", 30, *(f"blink@{start}" for start in range(3, 30, 2)))
    mne.io.RawArray(samples, info).save(tmp_path / "calibration_raw.fif")
    fitted = rtsource("fit-cleaning", tmp_path / "calibration_raw.fif", "--out", tmp_path / file, "--components", 1)
    assert fitted.returncode == 0, fitted.stderr

    options = {"band": (2, 13), "prune": "off", "rate": 2}
    _, calm = image(*spoiled("eeg64", 30), **options, **{setting: tmp_path / file})
    _, cleaned = image(info, samples, **options, **{setting: tmp_path / file})
    _, blinking = image(info, samples, **options, clean=False)
    assert cleaned[-1].quality.rank == 62
    assert cleaned[-1].quality.flags == ()
    assert difference(cleaned[-1].values, calm[-1].values) < 0.1 < difference(blinking[-1].values, calm[-1].values)


def test_the_rank_of_ica_cleaned_eeg_is_found_though_nothing_declares_it(recordings):
    raw = mne.io.read_raw(recordings / "eeg64.edf").crop(0, 20).load_data().filter(1, None).set_eeg_reference()
    ica = mne.preprocessing.ICA(10, method="infomax", random_state=0, max_iter=20).fit(raw)
    cleaned = ica.apply(raw, exclude=[0, 1, 2]).get_data(stop=400).astype(np.float32)
    ranks = [image(raw.info, cleaned, grid=20, detect_rank=detect)[1][-1].quality.rank for detect in (True, False)]
    assert ranks == [60, 63]


def test_a_new_head_position_puts_the_source_back_in_its_place():
    info, samples = spoiled("axial160", 6)
    moved = info.copy()
    moved["dev_head_t"]["trans"][:3, 3] += [0.012, -0.012, 0.0]
    later = record(Headset(moved, Scenario(sources=[SOURCE], seed=1)), 8)[0]
    imager = Imager(info, Settings(grid=8))
    imager.push(samples)
    stale = imager.push(later[:, :800])
    imager.move_head(moved["dev_head_t"]["trans"])
    fresh = imager.push(later[:, 800:])
    assert np.median([np.linalg.norm(np.subtract(frame.peaks[0].position, LEFT)) for frame in stale[-40:]]) > 0.012
    assert typical_error_mm(imager, fresh, LEFT) < 8
    assert fresh[0].seq == stale[-1].seq + 1
    with pytest.raises(RtsourceError, match="not a rigid transform"):
        imager.move_head(2 * np.eye(4))


def test_a_pop_or_a_short_burst_on_one_channel_does_not_take_it_out():
    info, samples = spoiled("eeg64", 12)
    size = np.median(samples.std(axis=1))
    samples[5, 800:] += 50 * size * np.exp(-np.arange(1600) / 60)
    samples[9, 1400:1700] += 12 * size * np.sin(2 * np.pi * 7 * np.arange(300) / 200)
    assert not any(frame.quality.bad_channels for frame in image(info, samples, grid=20, rate=5)[1])


def test_a_loose_contact_stays_out_for_longer_each_time():
    info, samples = spoiled("eeg64", 60, *(f"noisy@{start}+1" for start in range(4, 60, 8)))
    out = [bool(frame.quality.bad_channels) for frame in image(info, samples, grid=20, rate=2)[1]]
    assert np.count_nonzero(np.diff(out)) == 3
