"""Slow methods beside the main map, live and offline."""

import mne
import msgpack
import numpy as np
import pytest

from harness.clients import mqtt_messages, payloads, websocket_messages
from harness.processes import Service, unique, wait_for
from harness.scoring import error_mm
from rtsource import Settings
from rtsource.offline.image import image_recording
from simulators.scenario import load_scenario
from simulators.synthetic import LEFT, simulate


def test_a_slow_method_runs_by_itself_and_on_request_beside_the_main_map(processes):
    processes.simulate(name := unique("pair"), "--system", "axial160", "--scenario", "synchronous")
    service = processes.serve(name, "--grid", 8, "--config", processes.settings("analyses = { rds-music = 1 }"))
    service.wait_for_state("running")
    with (
        mqtt_messages(service.mqtt_port) as mqtt,
        websocket_messages(service.websocket_url("analysis/rds-music")) as results,
    ):
        before = service.status()["seq"]
        wait_for(lambda: len(results) > 3 and set(results) & set(payloads(mqtt, "analysis/rds-music")))
    assert service.status()["seq"] - before > 5 * len(results)
    found = sorted(source["position"] for source in msgpack.unpackb(results[-1])["sources"][:2])
    truths = [source.position for source in load_scenario("synchronous").sources]
    assert np.linalg.norm(np.subtract(found, truths), axis=1).max() < 0.01

    assert len(service.get("/v1/analysis/trap-music").json()["values"]) == len(
        service.get("/v1/maps/latest").json()["values"]
    )
    assert "--method" in service.get("/v1/analysis/nai").json()["detail"]
    assert service.get("/v1/analysis/dics-coherence").status_code == 422


def test_the_demo_of_a_coherence_method_brings_its_own_muscle(processes):
    options = ("--no-browser", "--port", 0, "--mqtt-port", 0, "--system", "axial160", "--grid", 8)
    demo = processes.rtsource("demo", *options, "--method", "dics-coherence", kind=Service)
    assert demo.wait_for_state("running")["stream"]["left_out"] == {"EMG": "not MEG or EEG"}
    positions = np.array(demo.get("/v1/source-space").json()["positions"])
    wait_for(lambda: error_mm(positions, np.array(demo.get("/v1/maps/latest").json()["values"], float), LEFT) < 10, 20)


def test_image_stores_sources_of_the_main_method_and_of_those_beside_it(tmp_path):
    info, samples = simulate(seconds=8)
    mne.io.RawArray(samples, info).save(tmp_path / "run_raw.fif")
    settings = Settings(grid=8, method="trap-music", analyses={"dipole": 0.25})
    image_recording(tmp_path / "run_raw.fif", tmp_path / "maps.npz", settings, lambda *_: None)
    stored = np.load(tmp_path / "maps.npz")
    assert np.diff(stored["times"]) == pytest.approx(0.5)
    assert stored["dipole.times"] == pytest.approx([4, 8], abs=0.01)
    for sources, maps in ((stored["sources"], stored["maps"]), (stored["dipole.sources"], stored["dipole.maps"])):
        (last,) = sources[sources[:, 0] == len(maps) - 1]
        assert np.linalg.norm(last[1:4] - LEFT) < 0.01
        assert last[7] == pytest.approx(30e-9 / np.sqrt(2), rel=0.25, abs=0)
