"""Memory does not grow with a file's length, nor with the time between maps."""

import tracemalloc
from contextlib import contextmanager

import mne
import numpy as np
import pytest

from harness.xdf import write_xdf
from rtsource import Imager, Settings
from rtsource.formats import spooled
from rtsource.input import files
from rtsource.input.files import Recording
from rtsource.offline.export import export_maps
from rtsource.offline.image import image_recording
from simulators.synthetic import at_rate, simulate
from simulators.systems import system_named


@contextmanager
def peak_megabytes(peaks):
    tracemalloc.start()
    try:
        yield
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
    finally:
        tracemalloc.stop()


def test_imaging_with_analyses_and_exporting_take_no_more_for_a_longer_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spooled, "_BYTES_AT_ONCE", 100_000)  # So that short files fill the buffers too.
    monkeypatch.setattr(files, "_VALUES_AT_ONCE", 20_000)
    info, samples = simulate("eeg64", 10, 100)
    settings = Settings(grid=8, rate=5, long_window=5, analyses={"eigenspace": 5})
    Imager(info, settings).push(samples)  # What is loaded only once.
    imaging, exporting = [], []
    for repeats in (1, 4):
        mne.io.RawArray(np.tile(samples, repeats), info).save(path := tmp_path / f"{repeats}_raw.fif")
        monkeypatch.setattr("rtsource.run.run.Run.finish", finishing(held := []))
        with peak_megabytes([]):
            image_recording(path, maps := tmp_path / f"{repeats}.npz", settings, lambda *_: None)
        imaging += held
        with peak_megabytes(exporting):
            for name, mean in (("all.nii", False), ("all.stc", False), ("mean.nii", True)):
                export_maps(maps, tmp_path / name, None, mean, True)
    grown = ((tmp_path / "4.npz").stat().st_size - (tmp_path / "1.npz").stat().st_size) / 1e6
    assert grown > 3
    assert imaging[1] - imaging[0] < grown / 10
    assert exporting[1] - exporting[0] < grown / 10


def finishing(held):
    """Notes what is held after the last sample; the peak is the lead field's, and would hide any growth."""

    def finish(run):
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
        return []

    return finish


def test_reading_a_longer_xdf_takes_no_more(tmp_path):
    info, peaks = mne.create_info(8, 1000, "eeg"), []
    for count in (20_000, 200_000):
        write_xdf(tmp_path / "long.xdf", info, np.zeros((8, count)), np.arange(count) / 1000)
        with peak_megabytes(peaks):
            assert Recording(tmp_path / "long.xdf", Settings()).n_samples == count
    assert peaks[1] - peaks[0] < 0.5  # The further timestamps alone are 1.4 MB.


def test_one_map_in_a_hundred_seconds_at_5_khz_is_no_burden():
    info, peaks = at_rate(system_named("eeg64"), 5000), []
    imager = Imager(info, Settings(grid=20, rate=0.01, regions={"hand": {"preset": "left-hand-motor"}}))
    second = 1e-5 * np.random.default_rng(0).standard_normal((64, 5000))
    with peak_megabytes(peaks):
        (frame,) = (frame for _ in range(101) for frame in imager.push(second))
    assert peaks[0] < 100  # Those samples are 256 MB.
    assert len(frame.regions["hand"].course) == pytest.approx(100 * frame.course_rate)
