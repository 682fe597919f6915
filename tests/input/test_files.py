import mne
import numpy as np
import pytest
import pyxdf

from harness.scoring import error_mm
from harness.xdf import write_xdf
from rtsource import RtsourceError, Settings
from rtsource.input.files import Recording
from rtsource.offline.image import image_recording
from simulators.describe import describe
from simulators.replay import Replay
from simulators.synthetic import LEFT, simulate

IMAGED = [
    "vectorview-audvis-ave.fif.gz",
    "vectorview-maxfiltered_raw_sss.fif",
    "somMDYO-18av.ds",
    "yokogawa160.con",
    "eeg64.edf",
    "brainvision/test.vhdr",
]
REFUSED = {
    "minimal.xdf": "data at 10 Hz ends at its Nyquist frequency",
    "clock_resets.xdf": "'Ch1', .* have no position",
    "empty_streams.xdf": "name one of them as xdf_stream",
    "vectorview-cov.fif.gz": "no samples but a noise covariance",
    "vectorview-empty-room-cov.fif": "no samples but a noise covariance",
    "vectorview-three-layer-bem.fif": "no samples but head surfaces",
    "vectorview-trans.fif": "no samples but a coregistration",
    "opm/positions.tsv": "a table, not a recording",
}
NOT_SINGLE_RECORDINGS = {"people", "formats", "head-motion", "colin27-tissues.mat"}


def imaged(path, folder, **settings):
    shares = []
    settings = Settings(**{"grid": 25, "short_window": 0.2, "rate": 5, **settings})
    image_recording(path, folder / "maps.npz", settings, lambda what, share: shares.append(share))
    assert shares[-1] == 1
    return np.load(folder / "maps.npz")


def test_no_shared_recording_is_forgotten(recordings):
    listed = {name.split("/")[0] for name in [*IMAGED, *REFUSED]}
    assert {path.name for path in recordings.iterdir()} - listed == {"README.md", *NOT_SINGLE_RECORDINGS}


@pytest.mark.parametrize("name", IMAGED)
def test_a_recording_is_imaged(recordings, tmp_path, name):
    assert np.all(np.nanmax(imaged(recordings / name, tmp_path)["maps"], axis=1) > 0)


@pytest.mark.parametrize("name", REFUSED)
def test_the_rest_is_refused_for_a_true_reason(recordings, tmp_path, name):
    with pytest.raises(RtsourceError, match=REFUSED[name]):
        imaged(recordings / name, tmp_path)


@pytest.mark.parametrize("name", [*IMAGED, "minimal.xdf", "clock_resets.xdf"])
def test_a_recording_replays(recordings, name):
    replay = Replay(recordings / name)
    assert describe("replay", replay.info).channel_count() == len(next(replay.blocks()).samples)


def test_xdf_clock_resets_are_mended_and_labels_make_it_usable(recordings, tmp_path):
    labels = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz"]
    stored = imaged(recordings / "clock_resets.xdf", tmp_path, labels=labels, rate=1)
    assert np.all(np.diff(stored["times"]) > 0)
    assert len(Recording(recordings / "clock_resets.xdf", Settings()).markers) == 175


@pytest.mark.parametrize("name", ["minimal.xdf", "clock_resets.xdf"])
def test_xdf_samples_and_times_are_what_pyxdf_gives_for_the_whole_file(recordings, name):
    streams, _ = pyxdf.load_xdf(recordings / name, dejitter_timestamps=False)
    (stream,) = (stream for stream in streams if stream["info"]["channel_format"] != ["string"])
    recording = Recording(recordings / name, Settings())
    samples, times = (np.hstack(parts) for parts in zip(*recording.chunks(), strict=True))
    np.testing.assert_allclose(times, stream["time_stamps"] - stream["time_stamps"][0], atol=1e-5)
    np.testing.assert_array_equal(samples, stream["time_series"].T * recording.channels.scales[:, None])


def test_an_empty_xdf_stream_is_named_as_such(recordings):
    with pytest.raises(RtsourceError, match="has no samples"):
        Recording(recordings / "empty_streams.xdf", Settings(xdf_stream="Empty data stream: test stream 0 counter"))


def test_an_xdf_with_a_full_description_and_a_gap_is_imaged(tmp_path):
    info, samples = simulate(seconds=8)
    write_xdf(tmp_path / "run.xdf", info, samples, 1000 + np.arange(1600) / 200 + 0.6 * (np.arange(1600) >= 800))
    stored = imaged(tmp_path / "run.xdf", tmp_path, grid=8, short_window=1)
    assert np.diff(stored["times"]).max() == pytest.approx(1.6)
    assert error_mm(stored["positions"], stored["maps"][-1], LEFT) < 10


def test_a_long_file_is_read_in_pieces(tmp_path):
    info, samples = simulate(seconds=40)
    mne.io.RawArray(samples, info).save(tmp_path / "long_raw.fif", fmt="double")
    chunks = list(Recording(tmp_path / "long_raw.fif", Settings()).chunks())
    assert len(chunks) > 2
    np.testing.assert_array_equal(np.hstack([chunk.samples for chunk in chunks]), samples)


def test_a_channel_table_gives_labels_types_units_and_bad_channels(recordings, tmp_path):
    count = len((recordings / "opm" / "channels.tsv").read_text().splitlines()) - 1
    bare = mne.create_info(count, 200, "eeg")
    write_xdf(tmp_path / "opm.xdf", bare, np.ones((count, 5)), np.arange(5) / 200)
    (tmp_path / "opm.xdf").write_bytes((tmp_path / "opm.xdf").read_bytes().replace(b"<unit>0<", b"<unit>?<"))
    source = Recording(tmp_path / "opm.xdf", Settings(labels=recordings / "opm" / "channels.tsv")).channels
    assert (source.info.ch_names[0], source.info.get_channel_types()[0], source.scales[0]) == ("G2-DU-Y", "mag", 1e-15)
