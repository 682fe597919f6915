"""Annotations, trigger channels and marker streams give the same events."""

import edfio
import mne
import numpy as np
import pytest

from harness.eeg import CAP, RATE, bare, eeg, eeg_stream, image_file, trials_in, write_edf
from harness.marker_streams import CUES, KINDS, trigger_channel
from harness.xdf import Stream, header, xdf_bytes
from rtsource import Imager, Settings
from rtsource.input.files import Recording
from rtsource.offline.playback import FileEvents

TRUE = 1000 + np.arange(2400) / RATE


def events_of(path, **settings):
    recording = Recording(path, Settings(**settings))
    reader = FileEvents(recording, 0.4)
    events = [event for chunk in recording.chunks() for event in reader.until_end_of(chunk)] + reader.last()
    return sorted((round(event.time, 3), event.label) for event in events), " ".join(recording.notes + reader.notes)


def xdf(folder, *streams):
    (folder / "a.xdf").write_bytes(xdf_bytes(*streams))
    return folder / "a.xdf"


def fif(folder, extra=None, annotations=None):
    extra = extra or {}
    info = mne.create_info([*CAP, *extra], RATE, ["eeg"] * len(CAP) + ["stim"] * len(extra))
    raw = mne.io.RawArray(np.vstack([eeg()[0], *extra.values()]), info, first_samp=700)
    raw.set_annotations(annotations).save(folder / "a_raw.fif", overwrite=True)
    return folder / "a_raw.fif"


def cues(shift=0.0, arrivals=None):
    times = 1000 + np.array([time for time, _ in CUES])
    return Stream(
        header("cues", 1, "string"),
        [[label] for _, label in CUES],
        times + shift,
        times if arrivals is None else arrivals,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_marker_stream_in_an_xdf_gives_the_same_events(kind, tmp_path):
    assert events_of(xdf(tmp_path, eeg_stream(), KINDS[kind]("cues", 1000))) == (CUES, "")


def test_annotations_and_a_trigger_channel_give_the_same_conditions(tmp_path):
    annotations = mne.Annotations([time for time, _ in CUES], 0, [f"{label}.0" for _, label in CUES])
    results = [
        image_file(fif(tmp_path, *given))[0]
        for given in (
            ({}, annotations),
            ({"STI 014": trigger_channel()},),
            ({"STI 014": trigger_channel()}, annotations),
        )
    ]
    for stored in results:
        assert trials_in(stored) == {"3": 2, "1234567": 1}
        np.testing.assert_allclose(stored["condition_maps"], results[0]["condition_maps"], rtol=0.02)


def test_trigger_codes_are_those_that_mne_finds(tmp_path):
    rng = np.random.default_rng(0)
    codes = np.repeat(rng.integers(1, 200, 120) * (np.arange(120) % 2), 20) + 256 * (np.arange(2400) // 5 % 48 == 5)
    path = fif(tmp_path, {"STI101": codes, "STI001": codes % 2 * 5})
    found = mne.find_events(mne.io.read_raw(path))
    assert events_of(path)[0] == [(round((sample - 700) / RATE, 3), str(code)) for sample, _, code in found]


def test_a_trigger_typed_as_eeg_with_biosemis_status_bits_or_brain_products_idle_value(tmp_path):
    codes = np.minimum(trigger_channel(), 200)
    for name, values in (
        ("Trig1", codes + 2**20 + 2**16 * (TRUE > 1003)),
        ("triggerStream", np.where(codes, codes, -1)),
    ):
        xml = header("amp", 33, rate=RATE, kind="EEG", labels=[name, *CAP])
        path = xdf(tmp_path, Stream(xml, np.vstack([values, eeg()[0]]).T, TRUE))
        assert events_of(path)[0] == [(time, label.replace("1234567", "200")) for time, label in CUES]


def test_a_trigger_in_a_late_packet_has_its_true_time(tmp_path):
    xml, stamps = header("amp", 33, rate=RATE, kind="EEG", labels=["TRIGGER", *CAP]), TRUE.copy()
    stamps[(TRUE > 1004.8) & (TRUE < 1005.6)] = 1005.6
    assert events_of(xdf(tmp_path, Stream(xml, np.vstack([trigger_channel(), eeg()[0]]).T, stamps)))[0] == CUES


def test_single_lines_are_labelled_by_name_and_an_analog_channel_gives_a_note(tmp_path):
    lines = {"DIN1": 5.0 * (trigger_channel() == 3), "photo": np.random.default_rng(0).normal(0, 3, 2400)}
    events, notes = events_of(fif(tmp_path, lines))
    assert events == [(time, "DIN1") for time, label in CUES if label == "3"]
    assert "'photo' holds no whole numbers" in notes


@pytest.mark.parametrize("clean", [True, False])
def test_a_bad_span_is_flagged_and_costs_the_trials_that_mne_drops(tmp_path, clean):
    onsets, labels = [0.5, 3.5, 6.2, 5.2, 8.5], ["go", "go", "BAD_movement", "stop", "go"]
    path = fif(tmp_path, annotations=mne.Annotations(onsets, [0, 0, 1, 0, 0], labels))
    raw = mne.io.read_raw(path)
    kept = mne.Epochs(raw, *mne.events_from_annotations(raw), tmin=1, tmax=3, baseline=None, preload=True)
    stored, _ = image_file(path, clean=clean, regions={"hand": {"center": eeg()[1], "radius": 0.015}})
    assert trials_in(stored) == {"go": len(kept)} == {"go": 2}
    flagged = stored["times"][["artifact" in flags for flags in stored["flags"]]]
    np.testing.assert_allclose(flagged[flagged > 5], np.arange(6.295, 8.2, 0.1), atol=1e-6)


def test_a_bad_span_stays_out_of_the_filters_and_the_baseline():
    def last_map(mark):
        imager, samples = Imager(bare(), Settings(grid=14, clean=False, rate=2)), eeg()[0].copy()
        samples[:, 800:1000] += 1e-4 * np.random.default_rng(0).normal(size=(32, 200)) * np.hanning(200)
        imager.record_baseline(20)
        if mark:
            imager.mark(3.9, "bad muscle", 1.6)
        return imager.push(samples)[-1].values, imager.baseline.recording

    expected = Imager(bare(), Settings(grid=14, clean=False, rate=2)).push(eeg()[0])[-1].values
    (marked, recorded), (unmarked, whole) = last_map(True), last_map(False)
    assert np.abs(marked - expected).max() < 0.3 * np.abs(unmarked - expected).max()
    assert 20 * (whole - recorded) == pytest.approx(1.7, abs=0.15)


def test_a_cue_may_be_called_bad():
    imager = Imager(bare(), Settings(grid=20))
    for label in ("bad", "badge", "BAD_blink"):
        imager.mark(0.2, label)
    imager.push(eeg()[0][:, :900])
    assert imager.conditions == {"bad": 1, "badge": 1}


def test_a_join_in_a_file_is_no_condition_and_no_trial_spans_it(tmp_path):
    annotations = mne.Annotations([4, 6, 7.5], 0, ["go", "boundary", "go"])
    assert trials_in(image_file(fif(tmp_path, annotations=annotations))[0]) == {"go": 1}


def test_a_condition_that_never_comes_gets_a_note_and_one_that_comes_late_does_not(tmp_path, caplog):
    path = fif(tmp_path, annotations=mne.Annotations([1, 10.5], 0, ["Left", "3"]))
    stored, _ = image_file(path, conditions=["left", 3])
    assert trials_in(stored) == {"3": 1}
    (note,) = (message for message in caplog.messages if "not been seen" in message)
    assert "markers 'left', which" in note
    assert "'Left'" in note

    imager = Imager(bare(), Settings(grid=20, baseline_marker="rest"))
    imager.push(eeg()[0])
    assert "'rest', which have not been seen; no marker has come" in imager.notes[-1]
    imager.mark(12, "rest")
    assert "not been seen" not in " ".join(imager.notes)


@pytest.mark.parametrize(("samples_shift", "markers_shift"), [(1.8e9, 0), (0, 1.8e9), (0, -900)])
def test_markers_on_another_clock_are_timed_by_their_place_in_the_file(tmp_path, samples_shift, markers_shift):
    events, notes = events_of(xdf(tmp_path, eeg_stream(TRUE + samples_shift, TRUE), cues(markers_shift)))
    assert [label for _, label in events] == [label for _, label in CUES]
    np.testing.assert_allclose([time for time, _ in events], [time for time, _ in CUES], atol=0.51)
    assert "3 markers of 'cues' are on another clock" in notes


def test_markers_that_nothing_relates_to_the_samples_are_named(tmp_path):
    events, notes = events_of(xdf(tmp_path, eeg_stream(), cues(7e5, arrivals=[2000] * 3)))
    assert (events, "3 of the 3 markers of 'cues'" in notes) == ([], True)


def test_a_label_that_is_sent_late_keeps_its_time(tmp_path):
    assert events_of(xdf(tmp_path, eeg_stream(), cues(arrivals=[1009, 1010, 1011]))) == (CUES, "")


@pytest.mark.parametrize("markers_step_too", [False, True])
def test_a_clock_that_steps_back_is_mended_for_samples_and_markers(tmp_path, markers_step_too):
    markers = cues(-15.0 * markers_step_too * np.array([0, 1, 1]))
    path = xdf(tmp_path, eeg_stream(TRUE - 15 * (TRUE >= 1004), TRUE), markers)
    events, notes = events_of(path)
    assert events == sorted([*CUES, (4.0, "BAD_clock")])
    assert "stepped back by 15.00 s at 4.0 s" in notes
    np.testing.assert_allclose(image_file(path)[0]["times"], np.arange(0.995, 12, 0.1), atol=1e-6)


def test_the_pause_in_an_interrupted_edf_is_a_break_and_later_annotations_count(tmp_path):
    annotations = [edfio.EdfAnnotation(1.5, None, "früh"), edfio.EdfAnnotation(11.5, None, "late")]
    data = write_edf(tmp_path / "a.edf", CAP, 1e6 * eeg()[0], annotations=annotations).read_bytes()
    for old, new in (
        (b"EDF+C", b"EDF+D"),
        (b"+10\x14", b"+70\x14"),
        (b"+11\x14", b"+71\x14"),
        (b"+11.5\x14", b"+70.5\x14"),
    ):
        assert data.count(old) == 1
        data = data.replace(old, new)
    (tmp_path / "a.edf").write_bytes(data)
    assert events_of(tmp_path / "a.edf")[0] == [(1.5, "früh"), (70.5, "late")]
    stored, account = image_file(tmp_path / "a.edf")
    assert (stored["times"][-1], np.diff(stored["times"]).max()) == pytest.approx((71.995, 61))
    assert "Breaks: 1, with 60.00 s missing" in account
