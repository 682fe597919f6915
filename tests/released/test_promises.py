"""Programs written against a release keep working, and what it stored opens whole. `make.py` made the folders."""

import json
import tomllib
from pathlib import Path

import mne
import msgpack
import nibabel
import numpy as np
import pytest
import pyxdf
from websockets.sync.client import connect

from harness.processes import unique, wait_for
from rtsource import Imager, Settings
from rtsource.client import Summary
from rtsource.formats.recording_reader import RunReader
from rtsource.formats.screen_fit import read_threshold
from rtsource.offline.export import export_maps
from rtsource.offline.image import image_recording
from rtsource.output.wire import read_map
from simulators.scenario import load_scenario
from tests.released import make


@pytest.fixture(scope="module", params=["66d7927"])
def release(request):
    return Path(__file__).parent / request.param


@pytest.fixture(scope="module")
def surface(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture(scope="module")
def cap(tmp_path_factory):
    make.recording().save(path := tmp_path_factory.mktemp("cap") / "cap_raw.fif")
    return path


def lacking(old, new, path=""):
    """Where `new` lacks a key of `old`, or has a value of another kind."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{path}/{key}" for key in old if key not in new]
        return gone + [place for key in old if key in new for place in lacking(old[key], new[key], f"{path}/{key}")]
    if isinstance(old, list) and isinstance(new, list):
        return lacking(old[0], new[0], f"{path}/0") if old and new else []
    numbers = all(type(value) in (int, float) for value in (old, new))
    return [] if old is None or numbers or type(old) is type(new) else [path]


def is_within(given, parsed):
    if isinstance(given, dict):
        return all(is_within(value, parsed[key]) for key, value in given.items())
    if isinstance(given, list):
        return len(given) == len(parsed) and all(map(is_within, given, parsed))
    return given == parsed


def test_every_python_name_takes_the_arguments_that_it_took(surface):
    now = make.python_surface()
    assert lacking(surface["python"], now) == []
    for name, members in surface["python"].items():
        for member, old in members.items():
            if old is not None:
                kept, added = now[name][member][: len(old)], now[name][member][len(old) :]
                assert kept == old, (name, member)
                assert all(has_default for *_, has_default in added), (name, member)


def test_every_command_takes_the_options_that_it_took(surface):
    now = make.options()
    assert {name: set(old) - set(now[name]) for name, old in surface["options"].items()} == {
        name: set() for name in surface["options"]
    }


def test_every_route_answers_with_the_keys_that_it_had(release, surface, cap, processes):
    processes.simulate(name := unique("cap"), "--replay", cap)
    service = processes.serve(name, "--config", release / "settings.toml")
    service.wait_for_maps()
    assert service.request("PUT", "/v1/baseline", content=(release / "baseline.npz").read_bytes()).status_code == 200
    wait_for(lambda: (answer := service.get("/v1/summary")).is_success and answer.json()["regions"]["left"]["z"])

    paths = service.get("/openapi.json").json()["paths"]
    assert [path for path, methods in surface["routes"].items() if not set(methods) <= set(paths[path])] == []
    for path, old in surface["answers"].items():
        answer = wait_for(lambda path=path: (answer := service.get(f"/v1/{path}")).is_success and answer)
        assert lacking(old, answer.json(), path) == []
    for name, path in (("map", "map"), ("analysis", "analysis/music")):
        with connect(service.websocket_url(path), proxy=None) as socket:
            old, new = map(msgpack.unpackb, ((release / f"{name}.msgpack").read_bytes(), socket.recv(30)))
        assert (lacking(old, new), new["version"]) == ([], old["version"])


def test_its_messages_are_read(release, surface):
    old = msgpack.unpackb(message := (release / "map.msgpack").read_bytes())
    fields = read_map(message)
    assert (fields["seq"], fields["values"].tobytes()) == (old["seq"], old["values"])
    summary = surface["answers"]["summary"]
    assert is_within(summary, Summary.model_validate(summary).model_dump(mode="json"))


def test_its_settings_scenario_and_screen_fit_open_whole(release):
    stored = {
        name: tomllib.loads((release / f"{name}.toml").read_text()) for name in ("settings", "scenario", "screen")
    }
    assert is_within(stored["settings"], Settings.load(release / "settings.toml").model_dump(mode="json"))
    assert is_within(stored["scenario"], load_scenario(str(release / "scenario.toml")).model_dump(mode="json"))
    threshold = read_threshold(release / "screen.toml", make.NAMES)
    assert (threshold.alpha, threshold.beta) == (stored["screen"]["alpha"], stored["screen"]["beta"])


def test_its_baseline_opens_whole_and_the_same_signal_shows_no_change(release, tmp_path):
    raw = make.recording()
    imager = Imager(raw.info, Settings.load(release / "settings.toml", baseline=release / "baseline.npz"))
    assert abs(imager.push(raw.get_data())[-1].regions["left"].percent) < 20
    imager.save_baseline(tmp_path / "again.npz")
    with np.load(release / "baseline.npz") as old, np.load(tmp_path / "again.npz") as new:
        for name in old:
            np.testing.assert_array_equal(new[name], old[name])


def test_its_maps_open_whole_and_todays_have_the_same_arrays(release, cap, tmp_path):
    export_maps(release / "maps.npz", tmp_path / "old.stc", None, False, False)
    image_recording(cap, tmp_path / "new.npz", Settings.load(release / "settings.toml"), lambda *_: None)
    estimate = mne.read_source_estimate(tmp_path / "old-vl.stc")
    with np.load(release / "maps.npz") as old, np.load(tmp_path / "new.npz") as new:
        np.testing.assert_array_equal(estimate.data.T, old["maps"])
        np.testing.assert_allclose(estimate.times, old["times"], atol=1e-5)
        for name in old:
            assert (new[name].dtype.kind, new[name].ndim) == (old[name].dtype.kind, old[name].ndim), name
        for name in ("version", "times", "region_labels", "conditions", "condition_trials", "music.times"):
            np.testing.assert_array_equal(new[name], old[name])
        np.testing.assert_allclose(new["positions"], old["positions"], rtol=0, atol=1e-15)  # LAPACK fits the sphere.
        np.testing.assert_array_equal(*(np.nanargmax(stored["maps"][-1]) for stored in (old, new)))


def test_its_recording_opens_whole(release, tmp_path, caplog):
    path = release / "run.xdf"
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    maps = streams["rtsource-maps"]["time_series"]
    np.testing.assert_array_equal([stored.values for stored in RunReader(path).maps()], maps)
    export_maps(path, tmp_path / "run.nii", None, False, False)
    assert np.nanmax(nibabel.load(tmp_path / "run.nii").get_fdata()) == np.nanmax(maps)
    assert image_recording(
        path, tmp_path / "run.npz", Settings.load(release / "settings.toml"), lambda *_: None
    ) >= len(maps)
    assert "from an earlier rtsource" in caplog.text
