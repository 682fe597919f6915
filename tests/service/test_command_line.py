import socket

import numpy as np
import pytest

from harness.clients import websocket_messages
from harness.processes import Service, rtsource, unique, wait_for

SOMATOSENSORY_DIPOLE = (-0.043, 0.016, 0.101)


def assert_one_sentence(result, *parts):
    assert result.returncode != 0
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for part in parts:
        assert part in result.stderr


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--band", 13, 8], "lower edge first"),
        (["--rate", "fast"], "Invalid value for '--rate'"),
        (["--rate", 0], "greater than or equal to 0.01"),
        (["--prune", "maybe"], "'auto', 'on' or 'off'"),
        (["--method", "magic"], "choose one of pseudo-z"),
        (["--forward", "absent-fwd.fif"], "does not exist"),
        (["--config", "absent.toml"], "does not exist"),
        (["--station", "a/#"], "MQTT topic level"),
        (["--mqtt", "http://user:secret@127.0.0.1"], "mqtt[s]://[user:password@]host[:port]"),
        (["--host", "0.0.0.0"], "set RTSOURCE_TOKEN, or pass --allow-anonymous"),
        (["--tls-cert", "absent.pem"], "--tls-key"),
        (["--colour"], "No such option"),
    ],
)
def test_a_bad_option_gets_one_sentence(options, complaint):
    result = rtsource("serve", "--stream", "any", "--port", 0, "--mqtt-port", 0, *options)
    assert_one_sentence(result, complaint)
    assert "secret" not in result.stderr


@pytest.mark.parametrize(("busy", "free"), [("--port", "--mqtt-port"), ("--mqtt-port", "--port")])
def test_a_busy_port_gets_one_sentence(busy, free):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        assert_one_sentence(rtsource("serve", "--stream", "any", busy, port, free, 0), f"Port {port} is in use", busy)


def test_the_demo_serves_maps_and_its_page(processes):
    options = ("--no-browser", "--port", 0, "--mqtt-port", 0, "--system", "opm", "--grid", 8)
    demo = processes.rtsource("demo", *options, kind=Service)
    with websocket_messages(demo.websocket_url("map")) as maps:
        wait_for(lambda: maps)
    assert "<title>rtsource</title>" in demo.get("/").text
    assert demo.interrupt() == 0


def test_real_eeg_is_imaged_from_the_file_and_from_its_replay(recordings, processes, tmp_path):
    name, out = unique("eeg"), tmp_path / "maps.npz"
    processes.simulate(name, "--replay", recordings / "eeg64.edf")
    service = processes.serve(name, "--grid", 12)
    assert rtsource("image", recordings / "eeg64.edf", "--out", out, "--grid", 12, "--rate", 4).returncode == 0

    stored = np.load(out)
    assert (stored["maps"].shape, stored["maps"].dtype) == ((491, len(stored["positions"])), np.float32)
    # The file ends in half a second of zeros, which must give no map.
    np.testing.assert_allclose(stored["times"], np.arange(1, 123.6, 0.25) - 1 / 128)
    assert np.all(np.nanmax(stored["maps"], axis=1) > 0)

    assert service.wait_for_maps()["rank"] == 63
    np.testing.assert_allclose(service.get("/v1/source-space").json()["positions"], stored["positions"], atol=1e-6)
    assert_one_sentence(rtsource("image", recordings / "eeg64.edf", "--out", out), "--overwrite")


def test_the_somatosensory_response_is_left_central(recordings, tmp_path):
    (tmp_path / "fit.toml").write_text("short_window = 0.2\nlong_window = 0.25\n")
    options = ("--config", tmp_path / "fit.toml", "--band", 5, 45, "--rate", 100, "--out", tmp_path / "maps.npz")
    assert rtsource("image", recordings / "somMDYO-18av.ds", *options).returncode == 0
    stored = np.load(tmp_path / "maps.npz")
    peaks = stored["positions"][np.nanargmax(stored["maps"][stored["times"] < 0.25], axis=1)]
    assert np.linalg.norm(peaks - SOMATOSENSORY_DIPOLE, axis=1).max() < 0.02


def test_a_recording_shorter_than_the_window_is_refused_and_leaves_nothing(recordings, tmp_path):
    result = rtsource("image", recordings / "somMDYO-18av.ds", "--out", tmp_path / "maps.npz", "--grid", 30)
    assert "too short for one map; set short_window" in result.stderr
    assert not list(tmp_path.iterdir())
