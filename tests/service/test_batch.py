import sys

import mne
import pytest

from harness.processes import free_port, rtsource, wait_for
from rtsource import Settings
from rtsource.offline.batch import Job, run_job
from simulators.synthetic import simulate

OPTIONS = ("--grid", 20)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    paths = [folder / subject / "rest_raw.fif" for subject in "abcd"]
    for seed, path in enumerate(paths):
        path.parent.mkdir()
        info, samples = simulate("opm", 20, seed=seed)
        mne.io.RawArray(samples, info).save(path)
    return paths


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def local_run(files, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    (bad := files[0].parent / "torn_raw.fif").write_bytes(b"not a recording")
    return out, rtsource("image", bad, *files, "--out", out, "--workers", 1, *OPTIONS)


def test_one_bad_file_does_not_stop_the_rest(local_run):
    out, result = local_run
    assert result.returncode == 1
    assert "1 of 5 recordings failed ('torn_raw.fif')" in result.stderr.splitlines()[-1]
    assert sorted(contents(out)) == [f"{subject}_rest_raw.fif.npz" for subject in "abcd"]


def test_a_local_cluster_resumes_and_keeps_what_other_settings_made(files, local_run):
    out, _ = local_run
    before = contents(out)
    (out / "b_rest_raw.fif.npz").unlink()
    resumed = rtsource("image", *files, "--out", out, "--workers", 2, *OPTIONS)
    assert (resumed.returncode, resumed.stderr.count("done before")) == (0, 3)
    other = rtsource("image", *files, "--out", out, "--workers", 1, "--grid", 25)
    assert other.stderr.count("made from other data or settings") == 4
    assert contents(out) == before


def test_a_scheduler_that_loses_a_worker_midway_gives_the_same_files(files, local_run, processes):
    address, out = f"tcp://127.0.0.1:{(port := free_port())}", processes.folder / "maps"
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    processes.start(sys.executable, "-m", "dask", "scheduler", "--port", port, *quiet)
    workers = [
        processes.start(sys.executable, "-m", "dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet)
        for _ in "ab"
    ]
    for worker in workers:
        worker.wait_for_output("Registered to")

    batch = processes.rtsource("image", *files, "--out", out, "--scheduler", address, *OPTIONS)
    wait_for(lambda: len(list(out.glob(".*.partial"))) == 2, what=lambda: batch.output)
    workers[0].kill()

    assert batch.popen.wait(120) == 0, batch.output
    assert contents(out) == contents(local_run[0])


def test_a_recording_is_redone_when_any_of_its_files_has_changed(tmp_path):
    info, samples = simulate("eeg64", 3)
    (header := tmp_path / "run.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=samples.eeg\n"
        "MarkerFile=markers.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=64\n"
        "SamplingInterval=5000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{number}={name},,1,uV\n" for number, name in enumerate(info.ch_names, start=1))
    )
    markers = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\nMk1=Stimulus,S  1,{},1,0\n"

    def outcome():
        return run_job(Job(header, tmp_path / "run.npz", Settings(grid=20), overwrite=False))[1]

    (tmp_path / "markers.vmrk").write_text(markers.format(10))
    (1e6 * samples.T).astype("<f4").tofile(tmp_path / "samples.eeg")
    assert (outcome(), outcome()) == ("41 maps", "done before")
    (2e6 * samples.T).astype("<f4").tofile(tmp_path / "samples.eeg")
    assert (outcome(), outcome()) == ("41 maps, redone since the recording has changed", "done before")
    (tmp_path / "markers.vmrk").write_text(markers.format(20))
    assert "redone" in outcome()
