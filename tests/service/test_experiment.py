"""A session steered over REST, through a real reconnection, and then reproduced from its recording."""

import io
import json

import numpy as np
import pytest
import pyxdf

from harness.clients import websocket_messages
from harness.feedback import HANDS_TOML
from harness.processes import rtsource, unique, wait_for
from rtsource import Settings

STREAM = unique("steered")


def start_sender(processes):
    return processes.simulate(STREAM, "--system", "eeg64", "--scenario", "motor-imagery")


@pytest.fixture(scope="module")
def service(module_processes):
    (folder := module_processes.folder / "runs").mkdir()
    config = module_processes.settings(f"grid = 15\nrate = 10\n{HANDS_TOML}")
    started = module_processes.serve(STREAM, "--config", config, "--record-folder", folder)
    started.folder, started.sender = folder, start_sender(module_processes)
    started.wait_for_state("running")
    return started


def record_baseline(service, seconds):
    assert service.request("POST", "/v1/baseline", json={"seconds": seconds}).status_code == 202


def saved_seconds(answer):
    with np.load(io.BytesIO(answer.content)) as stored:
        return stored["samples"].shape[1] / stored["sfreq"], str(stored["participant"])


def test_the_documented_recipe_saves_the_new_baseline_and_not_the_old(service):
    assert service.request("POST", "/v1/participant", json={"name": "sub-01"}).status_code == 204
    record_baseline(service, 4)
    wait_for(lambda: service.get("/v1/baseline").is_success)
    record_baseline(service, 5)
    assert service.get("/v1/baseline").status_code == 503
    assert saved_seconds(service.get("/v1/baseline", params={"in_use": True})) == (4, "sub-01")
    assert saved_seconds(wait_for(lambda: (answer := service.get("/v1/baseline")).is_success and answer)) == (
        5,
        "sub-01",
    )


def test_a_run_that_is_steered_and_reconnects_is_reproduced_with_no_options(service, module_processes, tmp_path):
    def go_on(frames):
        count = len(live)
        wait_for(lambda: len(live) > count + frames)

    assert service.request("POST", "/v1/recording", json={"name": "a run"}).status_code == 201
    assert service.request("POST", "/v1/recording").status_code == 422
    with websocket_messages(service.websocket_url("summary?delivery=every"), json.loads) as live:
        go_on(5)
        service.request("PATCH", "/v1/settings", json={"bands": {"beta": [13, 30]}})
        service.request("PUT", "/v1/regions/back", json={"preset": "left-visual", "smoothing": 1})
        record_baseline(service, 6)
        trials = wait_for(lambda: service.get("/v1/conditions").json())
        go_on(10)
        service.sender.kill()
        service.wait_for_state("stalled")
        assert all(service.get("/v1/conditions").json()[label] >= count for label, count in trials.items())
        service.sender = start_sender(module_processes)
        wait_for(lambda: service.status()["baseline"]["seconds"] == pytest.approx(6, abs=0.01))
        go_on(10)
    assert "If this is another person" in " ".join(service.status()["notes"])
    assert service.request("DELETE", "/v1/recording").json() == {"name": "a run.xdf", "samples": True, "error": None}
    assert (service.status()["recording"], service.get("/v1/recording").status_code) == (False, 404)

    path = service.folder / "a run.xdf"
    assert (result := rtsource("image", path, "--out", tmp_path / "again.npz")).returncode == 0, result.stderr
    streams, again = pyxdf.load_xdf(path, dejitter_timestamps=False)[0], np.load(tmp_path / "again.npz")
    maps = [stream["time_series"] for stream in streams if stream["info"]["name"] == ["rtsource-maps"]]
    assert len(maps) == 2
    np.testing.assert_allclose(again["maps"], np.vstack(maps), rtol=1e-4)
    (texts,) = (stream["time_series"] for stream in streams if stream["info"]["name"] == ["rtsource-summaries"])
    recorded = [json.loads(text) for (text,) in texts]
    assert [summary for summary in live[1:] if summary not in recorded] == []
    for key in ("percent", "z"):
        replayed = again["region_values"][:, again["region_labels"].tolist().index(f"left motor.{key}")]
        expected = np.array([summary["regions"]["left motor"][key] for summary in recorded], dtype=float)
        assert np.isfinite(expected[-1])
        np.testing.assert_allclose(replayed, expected, rtol=1e-4)
    assert rtsource("export", path, "--out", tmp_path / "run.nii.gz").returncode == 0


@pytest.mark.parametrize("name", ["../up", "sub/run", "..\\up", "C:run", ".hidden", "NUL", "line\nbreak", "taken"])
def test_a_recordings_name_is_a_new_file_in_its_folder_or_is_refused(service, name):
    (service.folder / "taken.xdf").write_text("mine")
    before = sorted(service.folder.parent.rglob("*.xdf"))
    assert service.request("POST", "/v1/recording", json={"name": name}).status_code == 422
    assert (sorted(service.folder.parent.rglob("*.xdf")), (service.folder / "taken.xdf").read_text()) == (
        before,
        "mine",
    )


def test_the_set_up_downloads_as_a_settings_file(service, tmp_path):
    service.request("PUT", '/v1/regions/"quoted" <b>', json={"preset": "right-visual"})
    service.request("PATCH", "/v1/settings", json={"band": [9, 12]})
    (tmp_path / "tomorrow.toml").write_bytes(service.get("/v1/settings/file").content)
    settings = Settings.load(tmp_path / "tomorrow.toml")
    assert (settings.band, settings.grid, list(settings.pairs)) == ((9, 12), 15, ["motor"])
    assert settings.model_dump(mode="json")["regions"] == service.get("/v1/regions").json()


def test_a_new_participant_is_one_call(service):
    seq = service.status()["seq"]
    assert service.request("POST", "/v1/participant", json={"name": "sub-02"}).status_code == 204
    assert service.get("/v1/conditions").json() == {}
    status = wait_for(lambda: (status := service.status())["seq"] > seq + 10 and status)
    assert (status["participant"], status["baseline"]["seconds"]) == ("sub-02", None)
    assert service.get("/v1/summary").json()["regions"]["left motor"]["percent"] is None
