"""Tokens, origins, TLS and limits, against services on loopback."""

import itertools
import json
import ssl
import subprocess
import sys
from contextlib import ExitStack

import paho.mqtt.publish as publish
import pytest
import trustme
from paho.mqtt import MQTTException
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus

from harness.browser import CHROMIUM, browser_page
from harness.clients import deaf_mqtt_subscriber, deaf_websocket, mqtt_messages, payloads, websocket_messages
from harness.mosquitto import PASSWORD, Mosquitto
from harness.processes import rtsource, unique, wait_for
from rtsource import RtsourceError, limits
from rtsource.client import Client

STREAM = unique("guarded")
TOKEN, READ_TOKEN = "full-s3cret", "read-s3cret"
FRIEND = "http://localhost:5173"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def services(module_processes):
    module_processes.simulate(STREAM, "--system", "eeg64")
    secrets = {"RTSOURCE_TOKEN": TOKEN, "RTSOURCE_READ_TOKEN": READ_TOKEN, "RTSOURCE_LOG": "json"}
    guarded = module_processes.serve(STREAM, "--grid", 20, **secrets)
    guarded.headers = bearer(TOKEN)
    local = module_processes.serve(STREAM, "--grid", 20, "--allow-origin", FRIEND, "--allow-host", "booth.example")
    for service in (guarded, local):
        service.wait_for_maps()
    return guarded, local


@pytest.fixture
def guarded(services):
    return services[0]


@pytest.fixture
def local(services):
    return services[1]


def refusal_of_websocket(service, **options):
    with pytest.raises(InvalidStatus) as refusal, websocket_messages(service.websocket_url("map"), **options):
        pass
    return refusal.value.response.status_code


@pytest.mark.parametrize("path", ["/", "/viewer/main.js", "/metrics", "/openapi.json", "/v1/status", "/v1/maps/latest"])
def test_the_token_guards_rest_metrics_and_the_viewer(guarded, path):
    tokens = ("none", READ_TOKEN, TOKEN)
    assert [guarded.get(path, headers=bearer(token)).status_code for token in tokens] == [401, 200, 200]


def test_the_probes_need_no_token_and_tell_nothing(guarded):
    assert [guarded.get(path, headers=bearer("none")).json() for path in ("/healthz", "/readyz")] == [{"ok": True}] * 2


def test_the_read_token_cannot_steer(guarded):
    changes = [
        guarded.request("PATCH", "/v1/settings", json={"rate": 20}, headers=bearer(token))
        for token in (READ_TOKEN, TOKEN)
    ]
    assert [response.status_code for response in changes] == [403, 200]


def test_the_token_guards_websockets_and_the_broker(guarded):
    assert refusal_of_websocket(guarded) == 401
    for url in (guarded.url, f"mqtt://127.0.0.1:{guarded.mqtt_port}"):
        assert next(Client(url, token=READ_TOKEN, timeout=30).maps()).values.size
        for token in (None, "wrong"):
            with pytest.raises(RtsourceError, match="token"):
                next(Client(url, token=token, timeout=30).summaries())


def test_subscribers_cannot_publish_on_our_topics(services):
    for service, password in zip(services, (TOKEN, None), strict=True):
        login = {
            "hostname": "127.0.0.1",
            "port": service.mqtt_port,
            "auth": password and {"username": "x", "password": password},
        }
        with mqtt_messages(service.mqtt_port, "#", password=password) as received:
            wait_for(lambda: received)
            publish.multiple(
                [(topic, "forged", 1) for topic in ("rtsource/default/map", "rtsource/default/status", "chat")], **login
            )
            wait_for(lambda: payloads(received, "chat"))
            with pytest.raises(MQTTException, match="authorized"):
                publish.single("chat", will={"topic": "rtsource/default/status", "payload": "forged"}, **login)
        assert [message.topic for message in received if message.payload == b"forged"] == ["chat"]


def test_a_foreign_page_can_neither_read_nor_steer(local):
    foreign = {"Origin": "https://elsewhere.example"}
    assert local.get("/v1/status", headers=foreign).status_code == 403
    assert local.request("POST", "/v1/baseline", headers=foreign).status_code == 403
    assert local.request("POST", "/v1/baseline", headers={"Origin": "null"}).status_code == 403
    assert refusal_of_websocket(local, origin=foreign["Origin"]) == 403
    rebound = {"Host": f"elsewhere.example:{local.port}", "Origin": f"http://elsewhere.example:{local.port}"}
    assert local.get("/v1/status", headers=rebound).status_code == 403
    assert "frame-ancestors 'none'" in local.get("/").headers["content-security-policy"]

    assert local.get("/v1/status", headers={"Origin": FRIEND}).headers["access-control-allow-origin"] == FRIEND
    assert local.get("/v1/status", headers={"Host": "booth.example"}).status_code == 200


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_in_a_browser_the_token_is_the_password_and_another_origin_is_shut_out(guarded, local):
    with browser_page(http_credentials={"username": "", "password": READ_TOKEN}) as page:
        page.goto(guarded.url)
        expect(page.locator("#unit")).to_contain_text("pseudo-z", timeout=60_000)
        page.route("**/elsewhere", lambda route: route.fulfill(body="A page with no policy of its own."))
        page.goto(f"{guarded.url}/elsewhere")
        opens = """url => new Promise(done =>
            Object.assign(new WebSocket(url), { onopen: () => done(true), onerror: () => done(false) }))"""
        assert page.evaluate(opens, local.websocket_url("summary")) is False
        page.evaluate(
            "url => fetch(url, {method: 'POST', mode: 'no-cors'}).catch(() => {})", f"{local.url}/v1/baseline"
        )
    assert local.status()["baseline"]["recording"] is None


def test_no_route_takes_a_path(local):
    assert local.get("/viewer/%2e%2e/%2e%2e/settings.py").status_code == 404
    assert local.request("PUT", "/v1/regions/x", json={"label": 1, "atlas": "atlas.nii"}).status_code == 422


def test_requests_clients_and_packets_past_their_limits_are_refused(local):
    assert local.request("PATCH", "/v1/settings", content=b" " * (limits.REQUEST_BYTES + 1)).status_code == 413
    unannounced = itertools.repeat(b" " * 100_000, 11)
    assert local.request("PATCH", "/v1/settings", content=unannounced).status_code == 413
    with ExitStack() as stack:
        for _ in range(limits.CLIENTS):
            stack.enter_context(deaf_websocket(local.port))
        assert refusal_of_websocket(local) == 503
    with deaf_mqtt_subscriber(local.mqtt_port) as talker, pytest.raises(ConnectionError):
        talker.sendall(b"\x30\xff\xff\xff\x7f\x00\x04chat")  # A message of 256 MB is to follow.
        for _ in range(100):
            talker.sendall(bytes(100_000))


def test_metrics_and_json_logs_hold_no_secret(guarded):
    metrics = guarded.get("/metrics").text
    families = {family.name: family.samples for family in text_string_to_metric_families(metrics)}
    assert families["rtsource_samples"][0].value > families["rtsource_maps"][0].value > 0
    assert sum(sample.value for sample in families["rtsource_state"]) == 1
    assert {json.loads(line)["level"] for line in guarded.output.splitlines()} <= {"info", "warning"}
    assert "s3cret" not in guarded.output + metrics + guarded.get("/v1/status").text


def test_schemathesis_finds_no_fault_in_the_api(local, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "4xx", "503"]\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{local.url}/openapi.json", "--checks", checks]
    command += ["--phases", "coverage,fuzzing", "--max-examples", "10", "--seed", "1", "--no-color"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stdout[-5000:]
    assert "passed" in result.stdout
    assert local.status()["errors"] == 0


@pytest.fixture
def certificate(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    return tmp_path / "authority.pem", tmp_path / "server.pem"


def test_tls_covers_http_websockets_and_the_embedded_broker(services, processes, certificate):
    authority, own = certificate
    service = processes.serve(STREAM, "--grid", 20, "--tls-cert", own, "--tls-key", own)
    service.trusted = ssl.create_default_context(cafile=authority)
    service.wait_for_maps()
    assert service.url.startswith("https://")
    with (
        websocket_messages(service.websocket_url("map"), ssl=service.trusted) as maps,
        mqtt_messages(service.mqtt_port, authority=authority) as mqtt,
    ):
        wait_for(lambda: maps and payloads(mqtt, "/map"))


def test_an_outside_broker_with_tls_and_credentials(services, needs_mosquitto, processes, certificate):
    authority, own = certificate
    broker = Mosquitto(processes, more=f"certfile {own}\nkeyfile {own}").start()
    url = f"mqtts://default@127.0.0.1:{broker.port}"
    service = processes.serve(
        STREAM, "--grid", 20, "--mqtt", url, "--mqtt-ca", authority, RTSOURCE_MQTT_PASSWORD=PASSWORD
    )
    with mqtt_messages(broker.port, password=PASSWORD, authority=authority) as received:
        wait_for(lambda: payloads(received, "/map"))
    assert PASSWORD not in service.output + service.get("/v1/status").text
    distrusted = rtsource("stations", "--mqtt", url, RTSOURCE_MQTT_PASSWORD=PASSWORD)
    assert "CERTIFICATE_VERIFY_FAILED" in distrusted.stderr
