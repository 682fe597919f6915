"""Simulator and service as processes, with clients that share no code with them."""

import json
import signal
import time

import numpy as np
import psutil
import pytest
from websockets.sync.client import connect

from harness.clients import decode, mqtt_messages, narrow_socket, open_inlet, payloads, websocket_messages
from harness.processes import rtsource, unique, wait_for
from harness.scoring import error_mm
from simulators.synthetic import LEFT

STREAM = unique("Ada's <b>headset")


@pytest.fixture(scope="module")
def service(module_processes):
    started = module_processes.serve(STREAM, "--station", "lab 1", "--grid", 8)
    started.wait_for_output("Waiting for an LSL stream")
    assert started.status()["state"] == "waiting"
    assert started.get("/v1/maps/latest").status_code == 503
    started.simulator = module_processes.simulate(STREAM)
    started.wait_for_maps()
    return started


def test_both_transports_carry_the_same_maps_and_they_follow_the_source(service):
    markers = open_inlet(f"{STREAM}-markers")
    with mqtt_messages(service.mqtt_port) as mqtt, websocket_messages(service.websocket_url("map")) as websocket:
        phases = [markers.pull_sample(20) for _ in range(3)]
    space = service.get("/v1/source-space").json()
    assert json.loads(payloads(mqtt, "lab 1/source-space")[0]) == space

    by_mqtt, by_websocket = (
        {decode(m)["seq"]: m for m in messages} for messages in (payloads(mqtt, "/map"), websocket)
    )
    both = by_mqtt.keys() & by_websocket.keys()
    assert len(both) > 50
    assert all(by_mqtt[seq] == by_websocket[seq] for seq in both)

    maps = [decode(message) for message in websocket]
    assert {(m["version"], m["source_space"], m["method"], *m["band"]) for m in maps} == {
        (1, space["id"], "pseudo-z", 8, 13)
    }
    assert {label for (label, _), _ in phases[:2]} == {"left", "right"}
    for (_, truth), onset in phases[:2]:
        (source,) = (source["position"] for source in json.loads(truth)["sources"] if source["moment"])
        during = [m["values"] for m in maps if onset + 1.5 < m["timestamp"] < onset + 5]
        assert max(error_mm(np.array(space["positions"]), values, source) for values in during) < 10


def test_rest_gives_status_map_and_summary(service):
    status = service.wait_for_state("running")
    assert status["stream"] == {"name": STREAM, "sfreq": 1000, "channels": 306, "left_out": {}}
    assert (status["station"], status["rank"], status["mqtt_connected"]) == ("lab 1", 306, True)
    assert 0 < status["scanned"] < 0.6
    assert status["rate"] > 0
    assert 0 < status["latency_ms"]["p50"] <= status["latency_ms"]["p99"]

    values = service.get("/v1/maps/latest").json()["values"]
    assert len(values) == len(service.get("/v1/source-space").json()["positions"])
    assert None in values
    assert 0 not in values
    assert set(service.get("/v1/summary").json()) >= {"seq", "timestamp", "peaks", "regions", "quality"}
    assert service.get("/healthz").status_code == 200
    assert "latency_ms" in service.get("/openapi.json").json()["components"]["schemas"]["Status"]["properties"]


def test_a_region_put_over_rest_appears_in_the_summaries(service):
    name = "left/hand <ü>"
    assert service.request("PUT", f"/v1/regions/{name}", json={"center": LEFT, "radius": 0.01}).status_code == 200
    refused = service.request("PUT", f"/v1/regions/{name}", json={"center": [-40, 10, 90], "radius": 0.01})
    assert (refused.status_code, "metres" in refused.json()["detail"]) == (422, True)
    with websocket_messages(service.websocket_url("summary"), json.loads) as summaries:
        wait_for(lambda: len(summaries) > 2)
    assert summaries[-1]["regions"][name]["power"] > 0

    assert service.request("DELETE", f"/v1/regions/{name}").status_code == 204
    wait_for(lambda: service.get("/v1/summary").json()["regions"] == {})


def test_a_client_that_stops_reading_loses_frames_and_delays_nobody(service):
    narrow = narrow_socket(service.port)
    narrow.settimeout(None)
    url = service.websocket_url("map")
    with connect(url, sock=narrow, max_queue=1, close_timeout=0) as slow, websocket_messages(url, decode) as healthy:
        wait_for(lambda: len(healthy) > 60)
        newest = healthy[-1]["seq"]
        late = [decode(slow.recv(10))["seq"] for _ in range(30)]
    assert late[-1] > newest
    assert len([seq for seq in late if seq <= newest]) < 25
    assert service.status()["drops"]["websocket"] > 30


def test_an_engine_that_fell_behind_skips_maps_and_says_so(service):
    before = service.status()
    service.popen.send_signal(signal.SIGSTOP)
    time.sleep(0.8)
    service.popen.send_signal(signal.SIGCONT)
    after = wait_for(lambda: (status := service.status())["behind"] and status)
    assert after["drops"]["maps"] > before["drops"]["maps"]


def test_streams_says_what_is_usable(service):
    listing = rtsource("streams").stdout
    assert f"{STREAM!r}: type 'MEG', 306 channels, 1000 Hz" in listing
    assert "usable: 204 grad, 102 mag" in listing
    assert "not usable: The stream carries text" in listing


def test_the_service_outlives_its_stream(service, module_processes):
    service.simulator.kill()
    stalled = service.wait_for_state("stalled")
    assert service.get("/v1/maps/latest").status_code == 503
    service.simulator = module_processes.simulate(STREAM)
    assert service.wait_for_maps()["seq"] > stalled["seq"]


def test_ctrl_c_ends_everything_and_leaves_an_offline_status(service):
    (broker,) = psutil.Process(service.popen.pid).children()
    with mqtt_messages(service.mqtt_port) as mqtt, websocket_messages(service.websocket_url("map")):
        wait_for(lambda: payloads(mqtt, "/status"))
        assert next(message.retain for message in mqtt if message.topic.endswith("/status"))
        assert service.interrupt() == 0
        wait_for(lambda: json.loads(payloads(mqtt, "/status")[-1])["state"] == "offline", 5)
    assert not broker.is_running()
    assert service.simulator.interrupt() == 130
    assert "Traceback" not in service.output + service.simulator.output
