"""What liblsl, pyxdf, brokers, name servers and Windows really do."""

import asyncio
import json
import mimetypes
import socket
import subprocess
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import paho.mqtt.client as paho
import paho.mqtt.publish as publish
import pytest
import pyxdf

from harness.clients import deaf_websocket, open_inlet
from harness.mosquitto import Mosquitto
from harness.processes import unique, wait_for
from harness.scoring import image
from harness.xdf import Stream, xdf_bytes
from rtsource.client import AsyncClient
from rtsource.offline.batch import _named
from rtsource.output.hub import Hub
from rtsource.output.outlets import LslOutlets, OscOutlet
from rtsource.output.policy import Policy
from rtsource.output.web.app import create_app
from rtsource.service.embedded_broker import EmbeddedBroker
from rtsource.service.network import Network
from simulators.synthetic import simulate

STREAM = unique("steady")


@pytest.fixture(scope="module")
def service(module_processes):
    module_processes.simulate(STREAM, "--system", "axial160")
    started = module_processes.serve(STREAM, "--grid", 20)
    started.wait_for_maps()
    return started


@pytest.fixture(scope="module")
def frame():
    return image(*simulate(seconds=1.5), grid=25)[1][-1]


def test_a_stream_is_found_by_known_peers_alone_with_liblsls_own_timing(processes, tmp_path):
    (config := tmp_path / "lab.cfg").write_text(
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "MachineAddresses = {}\nInterfaces = {127.0.0.1}\n"
        f"[ports]\nIPv6 = disable\n[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {unique('lab')}\n"
    )
    processes.rtsource("simulate", "--name", "far", "--system", "axial160", LSLAPICFG=str(config)).wait_for_output(
        "Streaming"
    )
    assert processes.serve("far", "--grid", 25, LSLAPICFG=str(config)).wait_for_state("warming_up", seconds=40)


def test_pyxdf_keeps_the_times_of_region_values_that_paused(frame, tmp_path):
    outlets = LslOutlets(station := unique("paused"))
    outlets.send(frame, 20)
    xml = open_inlet(f"rtsource-{station}-regions").info(10).as_xml()
    times = 1000 + np.arange(400) / 20 + 8 * (np.arange(400) >= 200)
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(Stream(xml, np.zeros((400, 1)), times)))
    np.testing.assert_allclose(pyxdf.load_xdf(tmp_path / "a.xdf")[0][0]["time_stamps"], times, rtol=0, atol=1e-6)


def test_osc_asks_for_its_host_once(frame, monkeypatch):
    lookup, asked = socket.getaddrinfo, []

    def name_server(host, *more, **options):
        asked.append(host)
        return lookup("127.0.0.1", *more, **options)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(5)
        monkeypatch.setattr(socket, "getaddrinfo", name_server)
        outlet, sent_to = OscOutlet(f"localhost:{listener.getsockname()[1]}", "lab"), []
        udp = outlet._client._sock
        outlet._client._sock = SimpleNamespace(sendto=lambda data, to: (sent_to.append(to[0]), udp.sendto(data, to)))
        outlet.send(frame, 20)
        assert listener.recv(1000).startswith(b"/rtsource/lab/")
        udp.close()
    assert (asked.count("localhost"), set(sent_to)) == (1, {"127.0.0.1"})


def test_a_broker_whose_acl_refuses_the_station_shows_in_the_status(needs_mosquitto, service, processes):
    broker = Mosquitto(processes).start()
    refused = processes.serve(STREAM, "--grid", 20, "--mqtt", broker.url("default"), "--station", "another")
    wait_for(lambda: "another/status" in " ".join(refused.status()["notes"]), what=lambda: refused.output)
    assert not refused.status()["mqtt_connected"]
    assert "refuses rtsource/another/status (Not authorized)" in refused.output


def test_an_outside_broker_that_knows_only_mqtt_3_gets_the_maps(service, processes):
    url = f"mqtt://127.0.0.1:{service.mqtt_port}"
    processes.serve(STREAM, "--grid", 20, "--mqtt", url, "--station", "guest")

    async def first():
        return await anext(AsyncClient(url, station="guest", timeout=60).summaries())

    assert asyncio.run(first()).seq > 0


def test_the_embedded_broker_delivers_at_the_lower_of_the_two_qos(service):
    def send(topic, qos, retain):
        publish.single(topic, "x", qos, retain, "127.0.0.1", service.mqtt_port)

    received, subscribed = {}, []
    for qos in range(3):
        send(f"kept/{qos}", qos, True)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: received.setdefault(message.topic, message.qos)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect("127.0.0.1", service.mqtt_port)
    client.subscribe([("kept/#", 1), ("live/#", 1), ("rtsource/default/summary", 1)])
    client.loop_start()
    try:
        wait_for(lambda: subscribed)
        for qos in range(3):
            send(f"live/{qos}", qos, False)
        wait_for(lambda: len(received) == 7, 10, lambda: received)
    finally:
        client.disconnect()
        client.loop_stop()
    expected = {f"{kind}/{qos}": min(qos, 1) for kind in ("kept", "live") for qos in range(3)}
    assert received == expected | {"rtsource/default/summary": 0}


def test_the_async_client_reads_mqtt_on_a_loop_that_cannot_watch_sockets(service):
    class LikeWindows(asyncio.SelectorEventLoop):
        add_reader, add_writer = asyncio.AbstractEventLoop.add_reader, asyncio.AbstractEventLoop.add_writer

    async def first():
        return await anext(AsyncClient(f"mqtt://127.0.0.1:{service.mqtt_port}", timeout=20).maps())

    with asyncio.Runner(loop_factory=LikeWindows) as runner:
        brain = runner.run(first())
    assert len(brain.values) == len(brain.positions) > 100


def test_scripts_are_served_as_scripts_whatever_the_registry_says():
    async def start():
        create_app(Hub(()), None, Policy())

    mimetypes.add_type("text/plain", ".js")
    asyncio.run(start())
    assert mimetypes.guess_type("main.js")[0] == "text/javascript"


def test_a_batch_names_recordings_on_several_drives_and_in_any_letter_case():
    paths = [
        PureWindowsPath(path) for path in (r"C:\lab\run.edf", r"D:\lab\RUN.edf", r"\\nas\eeg\run.edf", r"D:\b.edf")
    ]
    assert list(_named(paths).values()) == ["C_lab_run.edf.npz", "D_lab_RUN.edf.npz", "naseeg_run.edf.npz", "b.edf.npz"]


def test_on_windows_the_broker_gets_a_process_group_of_its_own(monkeypatch):
    flags, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, creationflags, **more: flags.append(creationflags) or popen(*given, **more)
    )
    with closing(EmbeddedBroker(Network("127.0.0.1", 0, 0, None, "default", Policy()))):
        assert flags == [512]


def test_kubernetes_mounts_mosquittos_files_one_by_one():
    manifest = (Path(__file__).parents[2] / "deploy" / "kubernetes" / "mosquitto.yaml").read_text()
    mounts = [line for line in manifest.splitlines() if "mountPath" in line]
    assert [mount.split("subPath: ")[1].split(",")[0] for mount in mounts] == ["mosquitto.conf", "acl", "passwords"]


def test_ctrl_c_is_clean_beside_a_stuck_viewer_and_half_a_request(service):
    with deaf_websocket(service.port), socket.create_connection(("127.0.0.1", service.port)) as half:
        head = f"PATCH /v1/settings HTTP/1.1\r\nHost: 127.0.0.1:{service.port}\r\nContent-Type: application/json"
        half.sendall(f"{head}\r\nContent-Length: 100\r\n\r\n{json.dumps({'rate': 5})[:5]}".encode())
        seq = service.status()["seq"]
        wait_for(lambda: service.status()["seq"] > seq + 10)
        assert service.interrupt() == 0
    assert "Traceback" not in service.output
