"""Clients, examples, outlets and REST against one running service."""

import asyncio
import itertools
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pylsl
import pytest
from pythonosc.osc_message import OscMessage

from harness.clients import open_inlet
from harness.feedback import HANDS_TOML, SIGN
from harness.processes import free_port, unique, wait_for
from harness.scoring import error_mm
from rtsource.client import AsyncClient, Client
from simulators.synthetic import LEFT, RIGHT

EXAMPLES = Path(__file__).parents[2] / "examples"
STREAM = unique("imagery")


@pytest.fixture(scope="module")
def osc():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        yield listener


@pytest.fixture(scope="module")
def start(module_processes, osc):
    module_processes.simulate(STREAM, "--system", "axial160", "--scenario", "motor-imagery")
    config = module_processes.settings(f'baseline_marker = "rest"\nbaseline_seconds = 10\n{HANDS_TOML}')
    options = ("--grid", 8, "--config", config, "--port", free_port(), "--mqtt-port", free_port())
    return lambda: module_processes.serve(STREAM, *options, "--lsl-out", "--osc", f"127.0.0.1:{osc.getsockname()[1]}")


@pytest.fixture(scope="module")
def service(start):
    started = start()
    started.wait_for_maps()
    return started


def urls(service):
    return service.url, f"mqtt://127.0.0.1:{service.mqtt_port}"


def example(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.splitlines()


@pytest.mark.parametrize("transport", [0, 1], ids=["websocket", "mqtt"])
def test_both_clients_return_arrays(service, transport):
    url = urls(service)[transport]

    async def first_of_each():
        client = AsyncClient(url, timeout=30)
        return await anext(client.maps()), await anext(client.summaries())

    awaited, summary = asyncio.run(first_of_each())
    maps = list(itertools.islice(Client(url, timeout=30).maps(), 5))
    assert summary.regions["left motor"].power > 0
    assert awaited.seq <= maps[0].seq < maps[-1].seq
    assert min(error_mm(maps[-1].positions, maps[-1].values, source) for source in (LEFT, RIGHT)) < 15


def test_a_client_gives_up_after_its_timeout():
    with pytest.raises(TimeoutError):
        next(Client(f"http://127.0.0.1:{free_port()}", timeout=0.3).summaries())


def test_the_bar_and_the_paho_examples_run(service):
    assert "nAm ####" in example("feedback_bar.py", service.url, 5)[-1]
    assert len(example("paho_subscriber.py", service.mqtt_port)) == 10


def test_the_cursor_example_tells_left_from_right(service):
    markers = open_inlet(f"{STREAM}-markers")
    times, indices = np.array([line.split()[:2] for line in example("cursor.py", urls(service)[1], 260)], float).T
    cues = [(SIGN[label], onset) for (label, _), onset in zip(*markers.pull_chunk(), strict=True) if label in SIGN]
    whole = [(sign, onset) for sign, onset in cues if times[0] < onset + 1 and onset + 3 < times[-1]]
    assert {sign for sign, _ in whole} == {1, -1}
    for sign, onset in whole:
        assert sign * indices[(times > onset + 1) & (times < onset + 3)].mean() > 0


def test_region_values_and_courses_reach_lsl_and_osc(service, osc):
    values, courses = (open_inlet(f"rtsource-default-{name}") for name in ("regions", "courses"))
    sample = dict(zip(values.info().get_channel_labels(), values.pull_sample(10)[0], strict=True))
    assert sample["left motor.power"] > 0
    assert -1 < sample["motor.laterality"] < 1
    moments, stamps = courses.pull_chunk(10, 50, as_numpy=True)
    assert (courses.info().nominal_srate(), moments.shape) == (100, (50, 2))
    assert np.diff(stamps) == pytest.approx(0.01, abs=0.002)
    assert stamps[-1] < pylsl.local_clock()

    messages = {(message := OscMessage(osc.recv(1000))).address: message.params for _ in range(20)}
    assert messages["/rtsource/default/left%20motor/power"][0] > 0
    assert -1 < messages["/rtsource/default/motor/laterality"][0] < 1


def test_a_baseline_by_marker_then_by_rest_saved_and_loaded(service):
    wait_for(lambda: service.status()["baseline"]["seconds"] == 10)
    assert service.status()["markers_connected"]
    assert service.request("POST", "/v1/baseline", json={"seconds": 1}).status_code == 422
    assert service.request("POST", "/v1/baseline", json={"seconds": 4}).status_code == 202
    wait_for(lambda: service.status()["baseline"]["seconds"] == 4)
    saved = service.get("/v1/baseline").content

    assert service.request("DELETE", "/v1/baseline").status_code == 204
    wait_for(lambda: service.get("/v1/summary").json()["regions"]["left motor"]["z"] is None)
    assert service.request("PUT", "/v1/baseline", content=saved[:1000]).status_code == 422
    assert service.request("PUT", "/v1/baseline", content=saved).json()["seconds"] == 4
    wait_for(lambda: service.get("/v1/summary").json()["regions"]["left motor"]["z"] is not None)


def test_conditions_over_rest(service):
    # A trial counts from its first sample, so the second one shows that the first is whole.
    wait_for(lambda: all(service.get("/v1/conditions").json().get(label, 0) >= 2 for label in SIGN))
    positions = np.array(service.get("/v1/source-space").json()["positions"])
    contrast = service.get("/v1/conditions/left hand", params={"versus": "right hand"}).json()
    assert error_mm(positions, np.array(contrast["values"], float), LEFT) < 10
    assert service.get("/v1/conditions/feet").status_code == 404


def test_settings_change_over_rest_or_not_at_all(service):
    before = service.get("/v1/settings").json()
    assert service.request("PATCH", "/v1/settings", json={"rate": 5, "band": [400, 600]}).status_code == 422
    assert service.request("PATCH", "/v1/settings", json={"forward": "/etc/hosts"}).status_code == 422
    assert service.get("/v1/settings").json() == before
    assert service.request("PATCH", "/v1/settings", json={"band": [9, 12], "method": "nai"}).status_code == 200
    wait_for(lambda: service.get("/v1/maps/latest").json()["method"] == "nai")
    assert service.get("/v1/maps/latest").json()["band"] == [9, 12]


def test_clients_reconnect_to_a_restarted_service(service, start):
    streams = [Client(url, timeout=60).summaries() for url in urls(service)]
    assert [next(summaries).method for summaries in streams] == ["nai", "nai"]
    service.interrupt()
    start()
    for summaries in streams:
        assert any(summary.method == "pseudo-z" for summary in itertools.islice(summaries, 3))
