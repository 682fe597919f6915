"""A run's recording gives that run's values again, whatever steered it, and exports as it is."""

import io
import shutil
import threading
import time

import mne
import nibabel
import numpy as np
import pytest
import pyxdf

from harness.runs import HAND, Rig, placed
from rtsource import RtsourceError, Settings
from rtsource.columns import columns, label
from rtsource.errors import NotWritten
from rtsource.formats import named_files, xdf_writer
from rtsource.formats.recording import Recorder
from rtsource.offline.export import export_maps
from rtsource.offline.image import image_recording
from rtsource.output.wire import Packet
from simulators.synthetic import RIGHT

BOTH = {**HAND, "other": {"center": RIGHT, "radius": 0.015, "frozen": True}}


class Recorded:
    """Feeds a rig as the service does: in uneven chunks, of which only the newest map is made."""

    def __init__(self, rig, path, with_samples=True):
        self.rig, self.path, self.frames = rig, path, []
        self._recorder = Recorder(path, with_samples, lambda: rig.now)
        self._rng = np.random.default_rng(0)
        rig.run.start_journal(self._recorder)

    def feed(self, seconds, *faults):
        stop = self.rig.now + seconds
        while self.rig.now < stop:
            chunk = 1.0 if faults else self._rng.choice([0.1, 0.1, 0.2, 0.8])
            for frame in self.rig.feed(chunk, *faults, newest_only=True):
                self._recorder.frame(frame, Packet.of(frame).summary)
                self.frames.append(frame)
            faults = ()

    def close(self):
        self.rig.run.stop_journal()
        self._recorder.close()
        return self

    def imaged(self, **settings):
        image_recording(self.path, out := self.path.with_suffix(".npz"), Settings(**settings), lambda *_: None)
        with np.load(out) as stored:
            return dict(stored)


def assert_same(stored, frames, prefix=""):
    np.testing.assert_allclose(
        np.diff(stored[f"{prefix}times"]), np.diff([frame.timestamp for frame in frames]), atol=1e-5
    )
    assert stored[f"{prefix}flags"].tolist() == [",".join(frame.quality.flags) for frame in frames]
    labels = stored[f"{prefix}region_labels"].tolist()
    for values, row, frame in zip(stored[f"{prefix}maps"], stored[f"{prefix}region_values"], frames, strict=True):
        np.testing.assert_allclose(values, frame.values, rtol=1e-5, atol=1e-6 * np.nanmax(np.abs(frame.values)))
        flat = {label(path): value for path, value in columns(frame).items()}
        np.testing.assert_allclose(row, [flat.get(name, np.nan) for name in labels], rtol=1e-5)


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    rig = Rig(analyses={"music": 0.2}, baseline_seconds=4)
    run, live = rig.run, Recorded(rig, tmp_path_factory.mktemp("runs") / "eventful.xdf")
    run.record_baseline(5)
    live.feed(7)
    run.save_baseline(first := io.BytesIO())
    run.update(regions=BOTH, pairs={"both": tuple(BOTH)}, bands={"beta": (13, 30)})
    run.mark(rig.now - 2, "go")
    live.feed(3, "jump@0.2", "nan@0.5+0.1")
    run.mark(rig.now, "baseline")
    live.feed(2)
    rig.now += 3
    rig.connect(sfreq=250, without=2)
    run.shift_clock(1.7e9)
    run.mark(rig.now + 1.7e9 + 1, "go")
    live.feed(6)
    run.load_baseline(io.BytesIO(first.getvalue()))
    run.update(method="contrast", change="db")
    live.feed(2)
    rig.move_head(6)
    live.feed(2)
    run.update(method="pseudo-z", band=(9, 12))
    rig.new_participant("second")
    run.mark(rig.now + 1.7e9 + 1, "stop")
    live.feed(5)
    return live.close()


def test_all_that_steered_a_run_is_replayed(eventful, caplog):
    stored, run = eventful.imaged(), eventful.rig.run
    assert_same(stored, eventful.frames)
    assert np.isfinite(stored["region_values"][:, stored["region_labels"].tolist().index("other.z")]).sum() > 15
    assert set(stored["methods"]) == {"pseudo-z", "contrast"}
    assert "The method or band changed" in caplog.text
    assert stored["conditions"].tolist() == list(run.conditions) == ["stop"]
    np.testing.assert_allclose(stored["condition_maps"][0], run.condition_map("stop"), rtol=1e-4)
    assert len(stored["music.maps"]) == 5


def test_an_option_wins_over_the_run_throughout(eventful):
    stored = eventful.imaged(method="nai", grid=20)
    assert set(stored["methods"]) == {"nai"}
    assert len(stored["positions"]) < len(eventful.frames[0].values) / 3
    assert len(stored["times"]) > len(eventful.frames)
    assert "other.power" in stored["region_labels"]


@pytest.mark.parametrize("seconds_before", [0.3, 2, 9])
def test_a_recording_that_starts_midway_replays_too_and_the_run_goes_on_as_it_was(tmp_path, seconds_before):
    rig = Rig(regions=BOTH, pairs={"both": tuple(BOTH)})
    rig.move_head(2)
    rig.run.shift_clock(50.0)
    rig.run.record_baseline(4)
    before = rig.feed(seconds_before, "railed@5")
    rig.run.record_baseline(6)
    before += rig.feed(0.1 * (seconds_before > 1) + (seconds_before > 5))
    rig.run.mark(rig.now + 51, "waiting")
    live = Recorded(rig, tmp_path / "midway.xdf")
    live.feed(8)
    stored = live.close().imaged()
    assert_same(stored, live.frames)
    assert stored["conditions"].tolist() == ["waiting"]
    assert rig.run.baseline.seconds == 6
    if seconds_before > 5:
        last, first = before[-1], live.frames[0]
        assert (first.quality.flags, first.quality.bad_channels) == ((), last.quality.bad_channels)
        assert first.timestamp - last.timestamp < 1
        assert first.regions["hand"].smoothed.power == pytest.approx(last.regions["hand"].smoothed.power, rel=0.1)


def test_another_head_gives_another_part_and_each_exports_by_its_time(tmp_path):
    live = Recorded(rig := Rig(), tmp_path / "two.xdf")
    live.feed(4)
    count, boundary = len(live.frames), rig.now - 1000
    rig.connect("eeg64", size=0.9)
    live.feed(4)
    stored = live.close().imaged()
    assert_same(stored, live.frames[:count])
    assert_same(stored, live.frames[count:], "part2.")
    for source in (live.path, live.path.with_suffix(".npz")):
        with pytest.raises(RtsourceError, match="--start and --stop"):
            export_maps(source, tmp_path / "both.nii", None, False, True)
        export_maps(source, tmp_path / "late.stc", None, False, True, (boundary, np.inf))
        estimate = mne.read_source_estimate(tmp_path / "late-vl.stc")
        slots = np.abs(estimate.times[:, None] - stored["part2.times"]).argmin(axis=0)
        np.testing.assert_allclose(estimate.data.T[slots], stored["part2.maps"], rtol=1e-4)
        assert np.isnan(np.delete(estimate.data, slots, axis=1)).all()
        assert len(estimate.times) > len(slots)  # The maps that were skipped.


def test_a_recording_without_samples_exports_but_says_why_it_cannot_be_imaged(tmp_path):
    live = Recorded(Rig("eeg64"), tmp_path / "maps only.xdf", with_samples=False)
    live.feed(6)
    with pytest.raises(RtsourceError, match="holds no samples"):
        live.close().imaged()
    export_maps(live.path, tmp_path / "mean.nii", "head", True, False)
    clean = np.array([frame.values for frame in live.frames if not frame.quality.flags])
    expected = np.nanmax(np.nansum(clean, axis=0) / np.maximum(1, np.isfinite(clean).sum(axis=0)))
    assert np.nanmax(nibabel.load(tmp_path / "mean.nii").get_fdata()) == pytest.approx(expected, rel=1e-5)


def test_the_files_that_the_settings_name_travel_with_the_recording(tmp_path, monkeypatch):
    (lab := tmp_path / "lab").mkdir()
    info = placed("axial160", 200, 5)
    info["subject_info"] = {"last_name": "Unmistakable"}
    mne.io.RawArray(np.zeros((160, 10)), info).save(lab / "today_raw.fif")
    mne.make_ad_hoc_cov(info, std=3e-14).save(lab / "room-cov.fif")
    files = {"info": lab / "today_raw.fif", "noise_cov": lab / "room-cov.fif"}
    runs = []
    for most_bytes in (10**6, 10):
        monkeypatch.setattr(named_files, "_MOST_BYTES", most_bytes)
        runs.append(Recorded(rig := Rig(**files), tmp_path / f"{most_bytes}.xdf"))
        rig.connect()
        runs[-1].feed(3)
        runs[-1].close()
    whole, named = runs
    assert_same(named.imaged(), named.frames)
    lab.rename(tmp_path / "moved")
    assert_same(whole.imaged(), whole.frames)
    assert (
        b"Unmistakable" not in named_files.pack(Settings(info=tmp_path / "moved" / "today_raw.fif"))["info"][0].content
    )
    with pytest.raises(RtsourceError, match=r"room-cov\.fif, which was too large"):
        named.imaged()
    shutil.copy(tmp_path / "moved" / "room-cov.fif", tmp_path)
    assert_same(named.imaged(), named.frames)


def test_a_torn_recording_replays_up_to_the_tear(eventful, tmp_path, caplog):
    (tmp_path / "torn.xdf").write_bytes(eventful.path.read_bytes()[:1_000_001])
    image_recording(tmp_path / "torn.xdf", tmp_path / "torn.npz", Settings(), lambda *_: None)
    with np.load(tmp_path / "torn.npz") as stored:
        assert_same(stored, eventful.frames[: max(5, len(stored["times"]))])
    assert "cut off or damaged" in caplog.text


def test_closing_waits_for_a_slow_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(xdf_writer.os, "fsync", lambda _: time.sleep(1))
    monkeypatch.setattr(xdf_writer, "_SYNC_SECONDS", 0.001)
    live = Recorded(Rig("eeg64"), tmp_path / "slow.xdf")
    live.feed(4)
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(live.close().path)[0]}
    assert len(streams["rtsource-maps"]["time_stamps"]) == len(live.frames)
    assert all("footer" in stream for stream in streams.values())


def test_closing_says_so_when_the_disk_takes_nothing(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(xdf_writer.os, "fsync", lambda _: released.wait(60))
    monkeypatch.setattr(xdf_writer, "_PATIENCE_SECONDS", 0.2)
    live = Recorded(Rig("eeg64"), tmp_path / "stuck.xdf")
    live.feed(2)
    with pytest.raises(NotWritten, match="may be lost"):
        live.close()
    released.set()
