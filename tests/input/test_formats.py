"""Vendors' files, and damaged ones."""

import gzip
import shutil
import struct

import mne
import numpy as np
import pytest
from scipy.io import savemat

from harness.eeg import CAP, RATE, bare, eeg, eeg_stream, error_of, image_file, trials_in
from harness.xdf import Stream, chunk, header, xdf_bytes
from rtsource import RtsourceError, Settings
from rtsource.input.files import Recording
from rtsource.offline.image import image_recording
from rtsource.offline.playback import FileEvents
from simulators.synthetic import simulate

SHORT = {"short_window": 0.15}
IMAGED = {
    **dict.fromkeys(("bv_dig_test.vhdr", "bv_dig_test.eeg", "bv_dig_test.vmrk"), SHORT),
    **{name: {} for name in ("gtec_usbamp16.xdf", "test_CA_208.cnt", "test_CA_208.evt", "test_raw_chanloc.set")},
    **{name: {} for name in ("test_raw_chanloc.fdt", "test_egi_multiepoch_paused.mff")},
    "test_raw_hdf5.set": SHORT,
    "test_egi.raw": SHORT | {"montage": "GSN-HydroCel-256"},
}
REFUSED = {
    **dict.fromkeys(("scan41_short.cnt", "fieldtrip_raw_v7.mat"), "'1', '2', .* have no position .* as labels.$"),
    **dict.fromkeys(("captrak_coords.bvct", "coordinates.xml"), "holds positions, not a recording"),
}


def samples_of(path, **settings):
    return np.hstack([piece.samples for piece in Recording(path, Settings(**settings)).chunks()])


def test_no_shared_format_is_forgotten(recordings):
    assert {path.name for path in (recordings / "formats").iterdir()} == {*IMAGED, *REFUSED}


@pytest.mark.parametrize("name", IMAGED)
def test_a_vendors_file_is_imaged_with_no_false_alarm(recordings, tmp_path, name, caplog, capsys):
    settings = Settings(grid=25, rate=20 if IMAGED[name] else 2, **IMAGED[name])
    assert image_recording(recordings / "formats" / name, tmp_path / "maps.npz", settings, lambda *_: None)
    assert np.all(np.nanmax(np.load(tmp_path / "maps.npz")["maps"], axis=1) > 0)
    assert ("likely wrong" in caplog.text, capsys.readouterr().out) == (False, "")


@pytest.mark.parametrize("name", REFUSED)
def test_the_rest_is_refused_for_its_content(recordings, tmp_path, name):
    with pytest.raises(RtsourceError, match=REFUSED[name]):
        image_recording(recordings / "formats" / name, tmp_path / "maps.npz", Settings(), lambda *_: None)


def test_neuroscans_samples_are_read_at_their_width_and_equal_fieldtrips(recordings, tmp_path):
    path = recordings / "formats" / "scan41_short.cnt"
    ours, names = samples_of(path), Recording(path, Settings()).info.ch_names
    theirs = Recording(recordings / "formats" / "fieldtrip_raw_v7.mat", Settings())
    (expected,) = theirs.chunks()
    rows = [names.index(name) for name in theirs.info.ch_names]
    np.testing.assert_allclose(ours[rows, :2001], expected.samples, atol=1e-8)

    data, start = bytearray(path.read_bytes()), 900 + 75 * len(names)
    (end,) = struct.unpack_from("<i", data, 886)
    data[start:end] = np.frombuffer(data[start:end], "<i2").astype("<i4").tobytes()
    struct.pack_into("<i", data, 886, 2 * end - start)
    (tmp_path / "wide.cnt").write_bytes(data)
    np.testing.assert_array_equal(samples_of(tmp_path / "wide.cnt"), ours)


def test_a_reader_that_is_not_installed_is_named_with_its_extra(recordings, monkeypatch):
    monkeypatch.setattr("rtsource.sensors.vendors.find_spec", lambda module: None)
    with pytest.raises(RtsourceError, match=r'needs the reader antio; run `pip install ".\[ant\]"`'):
        Recording(recordings / "formats" / "test_CA_208.cnt", Settings())
    assert Recording(recordings / "formats" / "scan41_short.cnt", Settings()).n_samples == 3070


def test_the_pauses_in_an_mff_are_breaks_and_its_events_count_once(recordings, tmp_path):
    path = shutil.copytree(recordings / "formats" / "test_egi_multiepoch_paused.mff", tmp_path / "a.mff")
    assert "Breaks: 2," in image_file(path, grid=25, rate=2)[1]
    assert samples_of(path)[0].all()
    recording, annotations = Recording(path, Settings()), mne.io.read_raw_egi(path).annotations
    reader = FileEvents(recording, 0.4)
    events = [event for piece in recording.chunks() for event in reader.until_end_of(piece)] + reader.last()
    assert sorted(event.label for event in events if event.time < 17.9) == sorted(
        annotations.description[annotations.onset < 17.9]
    )


def test_nicolet_opens(tmp_path):
    lines = {"elec_names": f"[{','.join(CAP)}]", "conversion_factor": 0.1, "sample_freq": RATE, "num_channels": 32}
    lines |= {"num_samples": 2400, "start_ts": "2020-01-01 10:00:00.000", "rec_id": 1, "adm_id": 1, "pat_id": 1}
    (tmp_path / "a.head").write_text("".join(f"{key}={value}\n" for key, value in lines.items()))
    np.round(1e7 * eeg()[0].T).astype("<i2").tofile(tmp_path / "a.data")
    np.testing.assert_allclose(samples_of(tmp_path / "a.data"), eeg()[0], atol=1e-7)


def test_nedf_opens_and_is_read_in_pieces(tmp_path):
    counts = np.tile(np.round(eeg()[0].T * 6 * 8388607 / 2.4), (8, 1)).astype(">i4")
    names = "".join(f"<Channel>{name}</Channel>" for name in CAP)
    xml = (
        f"<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        f"<EEGSettings><TotalNumberOfChannels>32</TotalNumberOfChannels><EEGSamplingRate>{RATE}</EEGSamplingRate>"
        f"<EEGMontage>{names}</EEGMontage><NumberOfRecordsOfEEG>{len(counts)}</NumberOfRecordsOfEEG></EEGSettings></nedf>"
    )
    three_bytes = counts.reshape(-1, 32, 1).copy().view(np.uint8)[:, :, 1:].reshape(-1, 96)
    blocks = np.pad(np.pad(three_bytes, [(0, 0), (0, 4)]).reshape(-1, 500), [(0, 0), (6, 0)])
    (tmp_path / "a.nedf").write_bytes(xml.encode().ljust(10240, b"\0") + blocks.tobytes())
    np.testing.assert_allclose(samples_of(tmp_path / "a.nedf")[:32], np.tile(eeg()[0], 8), atol=1e-7)


def test_curry_opens_with_its_positions(tmp_path):
    def listed(name, rows):
        return (
            f"{name} START\nListNrRows = 32\n{name} END\n\n{name} START_LIST\n"
            + "\n".join(rows)
            + f"\n{name} END_LIST\n"
        )

    places = mne.channels.transform_to_head(mne.channels.make_standard_montage("fsaverage_1005")).get_positions()
    left_and_back = (1000 * places["ch_pos"][name] * [-1, -1, 1] for name in CAP)
    start = "".join(f"Start{part} = 1\n" for part in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec"))
    (tmp_path / "a.cdt.dpa").write_text(
        "DATA_PARAMETERS START\nNumSamples = 2400\nNumChannels = 32\nNumTrials = 1\nSampleFreqHz = 200\n"
        "TriggerOffsetUsec = 0\nDataFormat = 6\nDataSampOrder = SAMP\nSampleTimeUsec = 5000\nDataByteOrder = INTEL\n"
        f"{start}AmplifierInfo = none\nDATA_PARAMETERS END\n\n"
        "DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = 32\nDEVICE_PARAMETERS END\n\n"
        + listed("LABELS", map(str, range(1, 33)))
        + listed("SENSORS", ("\t".join(map(str, at)) for at in left_and_back))
    )
    (1e6 * eeg()[0].T).astype("<f4").tofile(tmp_path / "a.cdt")
    np.testing.assert_allclose(samples_of(tmp_path / "a.cdt"), eeg()[0], rtol=1e-5)
    assert error_of(image_file(tmp_path / "a.cdt")[0], eeg()[1]) < 15


def test_4d_is_opened_by_its_file_or_folder_with_what_lies_beside_it(tmp_path, monkeypatch):
    """There is no public file at hand, so this ends at MNE's reader."""
    asked = []
    monkeypatch.setattr(mne.io, "read_raw_bti", lambda *files: asked.append(files) or mne.io.RawArray(eeg()[0], bare()))
    for name in ("c,rfhp0.1Hz", "config"):
        (tmp_path / name).touch()
    Recording(tmp_path / "c,rfhp0.1Hz", Settings())
    (tmp_path / "hs_file").touch()
    Recording(tmp_path, Settings())
    assert asked == [(tmp_path / "c,rfhp0.1Hz", tmp_path / "config", shape) for shape in (None, tmp_path / "hs_file")]


def test_fieldtrips_raw_data_and_trials_and_mnes_epochs_are_imaged(tmp_path):
    volts, truth = eeg()
    pieces, times = np.empty(3, object), np.empty(3, object)
    pieces[:], times[:] = np.split(1e6 * volts, 3, axis=1), [np.arange(800) / RATE] * 3
    common = {"label": np.array(CAP, object), "fsample": float(RATE)}
    savemat(tmp_path / "raw.mat", {"mine": common | {"trial": volts, "time": np.arange(2400) / RATE}})
    savemat(tmp_path / "trials.mat", {"data": common | {"trial": pieces, "time": times, "trialinfo": [[7], [8], [7]]}})
    events = np.array([[0, 0, 7], [800, 0, 8], [1600, 0, 7]])
    mne.EpochsArray(np.split(volts, 3, axis=1), bare(), events).save(tmp_path / "a-epo.fif")
    for name, trials in (("raw.mat", {}), ("trials.mat", {"7": 2, "8": 1}), ("a-epo.fif", {"7": 2, "8": 1})):
        stored, _ = image_file(tmp_path / name)
        assert (error_of(stored, truth) < 15, trials_in(stored)) == (True, trials)
        np.testing.assert_allclose(np.diff(samples_of(tmp_path / name)[:, :800]), np.diff(volts[:, :800]), atol=1e-10)


def test_active_shielding_is_named(tmp_path, caplog):
    for name, (info, samples) in {"meg": simulate(seconds=1), "eeg": (bare(), eeg()[0])}.items():
        mne.io.RawArray(samples, mne.Info({**info, "maxshield": True})).save(tmp_path / f"{name}_raw.fif")
    with pytest.raises(RtsourceError, match=r"active shielding .* run MaxFilter"):
        image_file(tmp_path / "meg_raw.fif")
    assert error_of(image_file(tmp_path / "eeg_raw.fif")[0], eeg()[1]) < 15
    assert "active shielding" in caplog.text


TAILS = {
    "zeros": bytes(4096),
    "a stub": b"\x01\x02\x03\x00",
    "half a clock offset": chunk(4, struct.pack("<Idd", 1, 1004, 0))[:-5],
    "half a chunk of samples": chunk(3, struct.pack("<IBI", 1, 4, 10) + bytes(1000))[:500],
}


@pytest.mark.parametrize("tail", TAILS)
def test_an_xdf_with_a_damaged_tail_is_read_whole_with_a_note(tail, tmp_path):
    (path := tmp_path / "a.xdf").write_bytes(xdf_bytes(eeg_stream()) + TAILS[tail])
    np.testing.assert_allclose(samples_of(path), eeg()[0], rtol=1e-6)
    assert "damaged or cut off" in Recording(path, Settings()).notes[0]


def test_damage_in_the_middle_or_in_a_footer_or_to_the_compression_costs_only_itself(tmp_path):
    whole, path = xdf_bytes(eeg_stream()), tmp_path / "a.xdf"
    for count in ("2400.0", "many"):
        path.write_bytes(
            whole + chunk(6, struct.pack("<I", 1) + f"<info><sample_count>{count}</sample_count></info>".encode())
        )
        assert Recording(path, Settings()).n_samples == 2400
    start = whole.index(struct.pack("<HIBI", 3, 1, 4, 100), len(whole) // 2)
    for place in (start - 9, start + 6):  # In a chunk's length, and in its count of samples.
        path.write_bytes(whole[:place] + b"\xff" + whole[place + 1 :])
        assert Recording(path, Settings()).n_samples == 2300
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(whole)[:-20_000])
    assert 2000 <= Recording(tmp_path / "a.xdfz", Settings()).n_samples < 2400


def test_streams_of_one_name_are_joined_if_they_follow_each_other_and_else_told_apart(tmp_path):
    path, motion = tmp_path / "a.xdf", Stream(header("imu", 9, rate=50, kind="Mocap"), np.ones((2, 9)), [1000, 1001])
    parts = [eeg_stream(part=part) for part in (slice(1400, None), slice(0), slice(1000))]
    path.write_bytes(xdf_bytes(*parts, motion))
    for name in (None, "amp"):
        np.testing.assert_allclose(
            samples_of(path, xdf_stream=name), np.delete(eeg()[0], np.s_[1000:1400], 1), rtol=1e-6
        )
    path.write_bytes(xdf_bytes(eeg_stream(), eeg_stream(part=slice(1000))))
    with pytest.raises(RtsourceError, match="'amp #1', 'amp #2'; name one"):
        samples_of(path)
    assert samples_of(path, xdf_stream="amp #2").shape == (32, 1000)
