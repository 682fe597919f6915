"""Brokers, subscribers, the service and the engine fail, and maps to healthy clients go on."""

import json
import signal
import sys
import time

import paho.mqtt.publish as publish
import psutil
import pytest

from harness.clients import (
    deaf_mqtt_subscriber,
    deaf_websocket,
    decode,
    mqtt_messages,
    payloads,
    websocket_messages,
)
from harness.mosquitto import PASSWORD, Mosquitto, is_listening
from harness.processes import Service, rtsource, unique, wait_for

STREAM = unique("steady")


@pytest.fixture(scope="module", autouse=True)
def simulator(module_processes):
    module_processes.simulate(STREAM, "--system", "axial160")


class Setup:
    """A service on either kind of broker."""

    def __init__(self, processes, kind):
        self.mosquitto = Mosquitto(processes) if kind == "mosquitto" else None
        outside = ("--mqtt", self.mosquitto.url()) if self.mosquitto else ()
        self.service = processes.serve(STREAM, "--grid", 8, "--rate", 50, *outside)
        self.service.wait_for_maps()
        self.port = self.service.mqtt_port

    @property
    def broker(self):
        if self.mosquitto:
            return psutil.Process(self.mosquitto.process.popen.pid)
        return psutil.Process(self.service.popen.pid).children()[0]

    def wait_for_connection(self, wanted):
        wait_for(lambda: self.service.status()["mqtt_connected"] == wanted, what=lambda: self.service.output)

    def assert_delivers(self):
        self.wait_for_connection(True)
        with mqtt_messages(self.port, password=PASSWORD) as received:
            wait_for(lambda: payloads(received, "/map") and payloads(received, "/source-space"))
            wait_for(lambda: any(b"offline" not in status for status in payloads(received, "/status")[-1:]))


def assert_flowing(messages):
    count = len(messages)
    wait_for(lambda: len(messages) > count + 20, 10)


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def setup(request, module_processes):
    if request.param == "mosquitto":
        request.getfixturevalue("needs_mosquitto")
    return Setup(module_processes, request.param)


def test_a_broker_that_is_absent_killed_or_frozen_is_waited_out(setup):
    with websocket_messages(setup.service.websocket_url("map"), len) as healthy:
        if setup.mosquitto:
            assert not setup.service.status()["mqtt_connected"]
            assert_flowing(healthy)
            setup.mosquitto.start()
        setup.assert_delivers()

        setup.broker.kill()
        setup.wait_for_connection(False)
        assert_flowing(healthy)
        if setup.mosquitto:
            setup.mosquitto.start()
        setup.assert_delivers()

        (frozen := setup.broker).suspend()
        try:
            setup.wait_for_connection(False)
            assert_flowing(healthy)
        finally:
            frozen.resume()
        setup.assert_delivers()
    assert "Traceback" not in setup.service.output


def test_subscribers_that_stop_reading_cost_no_memory(setup):
    def megabytes():
        return (psutil.Process(setup.service.popen.pid).memory_info().rss + setup.broker.memory_info().rss) / 1e6

    if setup.mosquitto and not is_listening(setup.port):
        setup.mosquitto.start()
    setup.assert_delivers()
    # The longest stall so far sets the size of the input's buffers. Let it come now, and not from a busy machine later.
    (service := psutil.Process(setup.service.popen.pid)).suspend()
    time.sleep(2)
    service.resume()
    with (
        deaf_mqtt_subscriber(setup.port, PASSWORD),
        deaf_mqtt_subscriber(setup.port, PASSWORD),
        deaf_websocket(setup.service.port),
        mqtt_messages(setup.port, "rtsource/+/map", lambda message: len(message.payload), PASSWORD) as healthy,
    ):
        wait_for(lambda: sum(healthy) > 2e6)
        before = megabytes()
        wait_for(lambda: sum(healthy) > 7e6)
        assert megabytes() - before < 2.5  # Kept for the three, those 5 MB would be 15.


def test_the_will_fires_when_the_service_is_killed(setup):
    with mqtt_messages(setup.port, "rtsource/+/status", password=PASSWORD) as received:
        wait_for(lambda: received)
        setup.service.kill()
        wait_for(lambda: json.loads(received[-1].payload) == {"station": "default", "state": "offline"}, 10)


def test_three_stations_share_one_mosquitto_without_mixing_frames(needs_mosquitto, processes):
    bands = {"one": (8, 13), "two": (4, 8), "three": (15, 25)}
    broker = Mosquitto(processes, bands).start()
    processes.simulate(other := unique("other"), "--system", "eeg64")
    services = {
        name: processes.serve(
            stream, "--station", name, "--mqtt", broker.url(name), "--band", *bands[name], "--grid", grid
        )
        for name, stream, grid in (("one", STREAM, 20), ("two", STREAM, 25), ("three", other, 30))
    }
    with mqtt_messages(broker.port, password=PASSWORD) as received:
        wait_for(lambda: all(len(payloads(received, f"{name}/map")) > 10 for name in bands))
        for user in ("reader", "two"):
            publish.single(
                "rtsource/one/map",
                "forged",
                1,
                hostname="127.0.0.1",
                port=broker.port,
                auth={"username": user, "password": PASSWORD},
            )
        time.sleep(0.3)

    for name, service in services.items():
        maps, space = (
            [decode(payload) for payload in payloads(received, f"{name}/map")],
            service.get("/v1/source-space").json(),
        )
        assert {(m["source_space"], len(m["values"]), *m["band"]) for m in maps} == {
            (space["id"], len(space["positions"]), *bands[name])
        }
        assert [m["seq"] for m in maps] == sorted({m["seq"] for m in maps})
    services["two"].interrupt()
    listing = rtsource("stations", "--mqtt", broker.url("reader")).stdout.splitlines()
    assert [line.split(":")[0] for line in listing] == ["'one'", "'three'", "'two'"]
    assert (other in listing[1], listing[2]) == (True, "'two': offline")


SABOTAGE = """
import os, time
from rtsource.cli.main import main
from rtsource.imaging.engine import Engine

steps = Engine.steps

def sabotaged(*arguments):
    while os.path.exists("hang"):
        time.sleep(0.05)
    if os.path.exists("raise"):
        raise ZeroDivisionError("sabotage")
    return steps(*arguments)

Engine.steps = sabotaged
main()
"""


def test_an_engine_that_raises_or_hangs_shows_and_recovers(processes):
    options = ("--stream", STREAM, "--grid", 20, "--port", 0, "--mqtt-port", 0)
    service = processes.start(sys.executable, "-c", SABOTAGE, "serve", *options, kind=Service)
    for fault, words, health in (("raise", "failed with ZeroDivisionError", 503), ("hang", "engine is busy", 200)):
        service.wait_for_maps()
        assert service.get("/healthz").status_code == 200
        (processes.folder / fault).touch()
        assert words in service.wait_for_state("stalled")["detail"]
        assert [service.get(path).status_code for path in ("/healthz", "/readyz", "/v1/maps/latest")] == [
            health,
            503,
            503,
        ]
        (processes.folder / fault).unlink()
    assert service.wait_for_maps()["errors"] >= 1
    assert "ZeroDivisionError: sabotage" in service.output
    service.popen.send_signal(signal.SIGTERM)
    assert service.popen.wait(10) == 0
