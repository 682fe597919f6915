"""Evoked averages and their maps against MNE, and MUCA against the simulated truth."""

import mne
import numpy as np
import pytest

from harness.evoked import SCENARIO, averaged, epochs_of, matches, tones
from harness.people import read_run
from harness.processes import rtsource
from harness.recordings import forward_at
from rtsource import Imager, RtsourceError, Settings
from rtsource.head.conductors.sphere import Sphere
from rtsource.offline.export import export_maps
from rtsource.settings.values import EVOKED_METHODS
from simulators.faults import Fault, Spoiled
from simulators.headset import Headset
from simulators.synthetic import at_rate, record
from simulators.systems import system_named

TRUTH = np.array([source.position for source in SCENARIO.sources])


@pytest.fixture(scope="module", params=["vectorview", "eeg64"])
def both(request):
    """Our imager, and MNE's epochs, noise and forward solution."""
    raw = tones(request.param, trials=40).copy()
    raw = raw.pick(raw.ch_names[::2])
    raw.info["bads"] = raw.ch_names[3:4]
    epochs = epochs_of(raw)
    forward = forward_at(raw.info, Sphere().grid(0.025), Sphere().for_mne(layered="eeg" in raw))
    noise = mne.cov.regularize(mne.compute_covariance(epochs, tmax=0), epochs.info, rank="info")
    return averaged(raw, forward, clean=False), epochs, noise, forward


def test_the_average_is_mnes(both):
    ours, theirs = both[0].evoked("tone"), both[1].average()
    assert ours.trials == theirs.nave == 40
    np.testing.assert_allclose(ours.times, theirs.times, atol=1e-9)
    expected = theirs.get_data(list(ours.channels))
    assert np.all(np.abs(ours.samples - expected).max(axis=1) < 1e-4 * np.abs(expected).max(axis=1))


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA", "eLORETA"])
def test_a_minimum_norm_map_is_mnes(both, method):
    imager, epochs, noise, forward = both
    operator = mne.minimum_norm.make_inverse_operator(epochs.info, forward, noise, loose=1, depth=None, rank="info")
    theirs = mne.minimum_norm.apply_inverse(epochs.average(), operator, 1 / 9, method)
    for latency in (-0.05, 0.09, 0.16):
        expected = theirs.data[:, theirs.time_as_index(latency, use_rounding=True)[0]] ** 2
        np.testing.assert_allclose(imager.evoked_map("tone", latency, method).values, expected, rtol=2e-3)


def test_a_beamformers_map_is_mnes(both):
    imager, epochs, noise, forward = both
    activity, is_meg = mne.compute_covariance(epochs, tmin=0.004), "eeg" not in epochs
    count = len(imager.evoked("tone").channels)
    filters = mne.beamformer.make_lcmv(
        epochs.info,
        forward,
        activity,
        0.05 * count / (count - (not is_meg)),
        noise,
        pick_ori="max-power",
        reduce_rank=is_meg,
    )
    theirs = mne.beamformer.apply_lcmv(epochs.average(), filters)
    expected = 40 * theirs.data[:, theirs.time_as_index(0.12, use_rounding=True)[0]] ** 2
    np.testing.assert_allclose(imager.evoked_map("tone", 0.12, "pseudo-z").values, expected, atol=0.01 * expected.max())


def test_a_real_recordings_average_is_mnes(recordings):
    run = read_run(1, 3)
    raw = mne.io.RawArray(run.samples[:, : 60 * 160], run.info)
    raw.set_annotations(mne.Annotations([onset for onset, _ in run.cues if 1 < onset < 58], 0, "tone"))
    ours, theirs = averaged(raw, grid=25, clean=False).evoked("tone"), epochs_of(raw).average()
    np.testing.assert_allclose(ours.samples, theirs.get_data(list(ours.channels)), atol=1e-10)


@pytest.fixture(scope="module")
def imager():
    return averaged(tones(), grid=8)


@pytest.mark.parametrize("method", [name for name in EVOKED_METHODS if name not in ("mne", "eloreta", "lcmv")])
def test_each_method_finds_a_response(imager, method):
    result = imager.evoked_map("tone", 0.12, method, width=0.16)
    place = (result.sources or result.peaks)[0].position
    assert np.linalg.norm(TRUTH - place, axis=1).min() < (0.025 if method == "dspm" else 0.012)


def test_a_search_counts_the_three_sources_and_none_before_the_marker(imager):
    found = imager.evoked_map("tone", 0.13, "trap-music", width=0.2).sources
    assert np.linalg.norm(TRUTH[:, None] - [source.position for source in found], axis=2).min(axis=1).max() < 0.01
    assert len(found) == 3
    assert imager.evoked_map("tone", -0.1, "trap-music").sources == ()


def test_muca_parts_three_overlapping_responses(imager):
    found, evoked = imager.components("tone"), imager.evoked("tone")
    order, correlations = matches(np.array([own.topography for own in found]), tones().info, evoked.channels)
    assert list(order) == [0, 1, 2]
    assert correlations.min() > 0.95
    for own, true in zip(found, SCENARIO.sources, strict=True):
        assert np.linalg.norm(np.subtract(own.source.position, true.position)) < 0.007
        assert evoked.times[own.course.argmax()] == pytest.approx(true.response.latency, abs=0.015)
        assert (own.course.max(), own.spread.max()) == pytest.approx((30e-9, 15e-9), rel=0.35)
    whole = sum(np.outer(own.topography, own.course) for own in found)
    assert np.linalg.norm(whole - evoked.samples) < 0.3 * np.linalg.norm(evoked.samples)


def test_muca_counts_the_weakest_response_in_few_trials():
    imager = averaged(raw := tones("eeg64", trials=100, seed=21), grid=20)
    topographies = np.array([own.topography for own in imager.components("tone")])
    assert len(topographies) == 3
    assert matches(topographies, raw.info, imager.evoked("tone").channels)[1].min() > 0.9


def test_markers_that_evoke_nothing_have_no_components():
    raw = tones().copy().crop(0, 60)
    raw.set_annotations(mne.Annotations(np.sort(np.random.default_rng(0).uniform(1, 58, 80)), 0, "tone"))
    headset = Headset(raw.info, SCENARIO.model_copy(update={"sources": ()}))
    quiet = mne.io.RawArray(record(headset, 60)[0], raw.info).set_annotations(raw.annotations)
    assert averaged(quiet, grid=20).components("tone") == []


def test_late_markers_and_small_chunks_give_the_same_average():
    raw = tones(trials=150).copy().crop(0, 30)
    early, late = averaged(raw, grid=20), Imager(raw.info, Settings(evoked=["tone"], grid=20, rate=2))
    waiting = list(raw.annotations.onset)
    for start in range(0, raw.n_times, 37):
        late.push(raw.get_data(start=start, stop=min(start + 37, raw.n_times)), newest_only=True)
        while waiting and (waiting[0] + 9.5 < start / 200 or start + 37 >= raw.n_times):
            late.mark(waiting.pop(0), "tone")
    late.finish()
    assert late.evoked("tone").trials == early.evoked("tone").trials > 30
    np.testing.assert_allclose(late.evoked("tone").samples, early.evoked("tone").samples, atol=1e-20)


def test_blinks_jumps_bad_spans_and_gaps_stay_out_and_a_dead_channel_is_nan():
    headset = Headset(at_rate(system_named("eeg64"), 200), SCENARIO)
    faults = ["blink@8.05", "blink@12.05", "blink@16.05", "muscle@20", "nan@27+1"]
    samples, times = record(Spoiled(headset, [Fault.parse(text) for text in faults]), 32)[0], np.arange(6400) / 200
    imager, is_sent = Imager(headset.info, Settings(evoked=[7], grid=20)), (times < 23.3) | (times > 23.9)
    for time in range(4, 31, 2):
        imager.mark(time, "7.0")
    imager.mark(6.2, "BAD_cough", 0.1)
    imager.push(samples[:, is_sent], times[is_sent], newest_only=True)
    evoked = imager.evoked("7")
    assert evoked.trials == 14 - 6
    assert np.isnan(evoked.samples).all(axis=1).sum() == 4
    assert np.isfinite(imager.evoked_map("7", 0.1, "pseudo-z").values).all()
    imager.update(band=(15, 25))
    assert imager.evoked("7").trials == evoked.trials
    imager.forget_conditions()
    with pytest.raises(RtsourceError, match="No trial of '7'"):
        imager.evoked("7")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("beep", 0.1), "add it to the setting evoked"),
        (("tone", 100), "give seconds"),
        (("tone", 0.1, "dics"), "choose one"),
    ],
)
def test_a_map_that_cannot_be_had_is_refused(imager, arguments, cause):
    with pytest.raises(RtsourceError, match=cause):
        imager.evoked_map(*arguments)


def test_the_command_writes_maps_that_export_and_components(tmp_path):
    tones().save(recording := tmp_path / "tones_raw.fif")
    options = "--label", "tone", "--grid", 12, "--rate", 1, "--method", "sloreta", "--components", 0
    result = rtsource("evoked", recording, *options, "--out", out := tmp_path / "tone.npz")
    assert result.returncode == 0, result.stderr
    with np.load(out) as file:
        assert file["times"] == pytest.approx(np.arange(-20, 51) / 100)
        assert file["evoked.samples"].shape == (160, 141)
        assert np.linalg.norm(file["components.position"] - TRUTH, axis=1).max() < 0.008
    (written, *_) = export_maps(out, tmp_path / "tone.stc", None, False, False)
    assert mne.read_source_estimate(written).tmin == pytest.approx(-0.2)
