"""Recordings are read back by pyxdf, which we did not write."""

import json

import numpy as np
import psutil
import pylsl
import pytest
import pyxdf

from harness.clients import decode, websocket_messages
from harness.feedback import HANDS_TOML
from harness.processes import rtsource, unique, wait_for

STREAM = unique("recorded")


@pytest.fixture(scope="module", autouse=True)
def simulator(module_processes):
    module_processes.simulate(STREAM, "--system", "axial160", "--scenario", "moving")


def recording(processes, *options):
    path = processes.folder / "run.xdf"
    service = processes.serve(
        STREAM, "--grid", 8, "--config", processes.settings(HANDS_TOML), "--record", path, *options
    )
    service.wait_for_maps()
    return service, path


def streams_in(path):
    streams, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    assert header["info"]["rtsource_format"] == ["1"]
    return {stream["info"]["name"][0].removeprefix("rtsource-"): stream for stream in streams}


def test_a_recording_survives_kill_9_and_can_be_imaged_again(processes, tmp_path):
    service, path = recording(processes, "--record-samples")
    with websocket_messages(service.websocket_url("map"), decode) as live:
        service.request("PUT", "/v1/regions/extra", json={"preset": "left-visual"})
        wait_for(lambda: len(live) > 50)
        killed_at = pylsl.local_clock()
        service.kill()

    streams = streams_in(path)
    maps = streams["maps"]
    assert min(maps["time_stamps"][-1], streams[STREAM]["time_stamps"][-1]) > min(killed_at, live[-1]["timestamp"]) - 1
    at = np.abs(maps["time_stamps"] - live[20]["timestamp"]).argmin()
    np.testing.assert_array_equal(maps["time_series"][at], live[20]["values"])
    assert len(json.loads(maps["info"]["desc"][0]["source_space"][0])["positions"]) == len(live[20]["values"])
    assert ["extra" in json.loads(text)["regions"] for (text,) in streams["settings"]["time_series"]] == [False, True]
    assert streams["markers"]["time_series"][0] == ["moving"]
    regions, summaries = streams["regions"], streams["summaries"]
    (summary,) = summaries["time_series"][np.abs(summaries["time_stamps"] - regions["time_stamps"][0]).argmin()]
    assert regions["time_series"][0, 1] == json.loads(summary)["regions"]["left motor"]["power"]

    assert rtsource("image", path, "--out", tmp_path / "again.npz", "--grid", 8).returncode == 0
    again = np.load(tmp_path / "again.npz")
    same_time = np.abs(again["times"] + streams[STREAM]["time_stamps"][0] - live[20]["timestamp"]).argmin()
    assert np.nanargmax(again["maps"][same_time]) == np.nanargmax(live[20]["values"])

    refused = rtsource("serve", "--stream", STREAM, "--port", 0, "--mqtt-port", 0, "--record", path)
    assert "never replaces" in refused.stderr
    assert len(streams_in(path)["maps"]["time_stamps"]) == len(maps["time_stamps"])


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs a limit on file size")
def test_a_full_disk_ends_the_recording_but_not_the_maps(processes, caplog):
    service, path = recording(processes)
    assert service.status()["recording"]
    limit = path.stat().st_size + 200_000
    psutil.Process(service.popen.pid).rlimit(psutil.RLIMIT_FSIZE, (limit, limit))

    stopped = wait_for(lambda: not (status := service.status())["recording"] and status)
    wait_for(lambda: service.status()["seq"] > stopped["seq"] + 10)
    assert "The recording has stopped: file too large" in service.status()["notes"][-1]
    assert service.interrupt() == 0
    assert limit - 30_000 < path.stat().st_size <= limit
    assert len(streams_in(path)["maps"]["time_stamps"]) > 10
    assert "corrupt" not in caplog.text
