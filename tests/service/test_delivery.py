"""A slow client gets the newest frame or every frame, as it chooses, and is told if that cannot be."""

import json
import time
from itertools import islice, pairwise

import numpy as np
import pytest
from scipy import signal
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect

from harness.clients import decode, narrow_socket
from harness.feedback import HANDS_TOML
from harness.processes import free_port, unique, wait_for
from rtsource.client import Client, FramesLost

STREAM = unique("delivered")
SOURCE = '[[sources]]\nname = "left"\nposition = [-0.0392, 0.0113, 0.0928]\nfrequency = 10.5\n'


@pytest.fixture(scope="module")
def service(module_processes):
    module_processes.simulate(STREAM, "--system", "axial160", "--scenario", module_processes.settings(SOURCE))
    started = module_processes.serve(
        STREAM, "--rate", 40, "--grid", 8, "--config", module_processes.settings(HANDS_TOML)
    )
    started.wait_for_state("running")
    return started


@pytest.mark.parametrize(("name", "parse"), [("map", decode), ("summary", json.loads)])
def test_a_slow_plain_client_that_asks_gets_the_newest(service, name, parse):
    with connect(service.websocket_url(f"{name}?delivery=on-request"), proxy=None) as socket:
        seq = 0
        for _ in range(4):
            newest = wait_for(lambda seq=seq: (status := service.status())["seq"] > seq + 10 and status)["seq"]
            socket.send("next")
            seq = parse(socket.recv(10))["seq"]
            assert seq >= newest - 1  # The status is told first.
        with pytest.raises(TimeoutError):
            socket.recv(0.2)


@pytest.mark.parametrize("transport", ["websocket", "mqtt"])
def test_a_slow_client_that_asks_for_every_frame_gets_an_unbroken_time_course(service, transport):
    url, summaries = service.url if transport == "websocket" else f"mqtt://127.0.0.1:{service.mqtt_port}", []
    for summary in Client(url, timeout=20).summaries(every=True):
        time.sleep(0.05)
        summaries.append(summary)
        if summary.timestamp - summaries[0].timestamp > 2:
            break
    assert all(later.previous_seq == earlier.seq for earlier, later in pairwise(summaries))
    course = np.concatenate([summary.regions["left motor"].course for summary in summaries[1:]])
    assert len(course) == round((summaries[-1].timestamp - summaries[0].timestamp) * summary.course_rate)
    frequencies, power = signal.periodogram(course, summary.course_rate, nfft=1000)
    assert frequencies[power.argmax()] == pytest.approx(10.5, abs=0.5)


def test_the_client_raises_when_its_own_backlog_overflows(service, monkeypatch):
    monkeypatch.setattr("rtsource.limits.BACKLOG_BYTES", 100_000)
    maps = Client(service.url, timeout=20).maps(every=True)
    received = [next(maps)]
    wait_for(lambda: service.status()["seq"] > received[0].seq + 60)
    with pytest.raises(FramesLost, match="behind"):
        received.extend(islice(maps, 60))
    assert len(received) > 3
    assert all(later.previous_seq == earlier.seq for earlier, later in pairwise(received))


def test_an_unknown_delivery_is_refused(service):
    with pytest.raises(InvalidStatus, match="422"):
        connect(service.websocket_url("map?delivery=all"), proxy=None)


@pytest.mark.usefixtures("service")  # For its stream.
def test_a_client_too_far_behind_gets_what_was_kept_and_then_the_reason(processes):
    service = processes.serve(STREAM, "--rate", 100, "--grid", 6)
    service.wait_for_maps()
    url, maps = service.websocket_url("map?delivery=every"), []
    with connect(url, sock=narrow_socket(service.port), max_queue=1, ping_interval=None) as socket:
        wait_for(lambda: service.status()["drops"]["websocket"], 120)
        with pytest.raises(ConnectionClosedError, match=r"1013.*16 MB behind"):
            maps.extend(decode(message) for message in socket)
    assert sum(brain["values"].nbytes for brain in maps) > 15e6
    assert all(later["previous_seq"] == earlier["seq"] for earlier, later in pairwise(maps))


@pytest.mark.usefixtures("service")
def test_the_client_raises_when_frames_were_lost_with_the_connection(processes):
    options = ("--grid", 20, "--port", port := free_port())
    first = processes.serve(STREAM, *options)
    summaries = Client(f"http://127.0.0.1:{port}", timeout=60).summaries(every=True)
    next(summary for summary in summaries if summary.seq > 60)
    first.kill()
    processes.serve(STREAM, *options)
    with pytest.raises(FramesLost, match="lost on the way"):
        list(islice(summaries, 200))
