"""Real `rtsource` processes, on loopback, and ended by whoever started them."""

import os
import re
import secrets
import signal
import socket
import ssl
import subprocess
import sys
import time

import httpx
import psutil

from rtsource.input.lsl import LOOPBACK_CONFIG


def stay_on_loopback(folder):
    """For this process and its children. The session id hides other runs' streams."""
    config = folder / "lsl_api.cfg"
    config.write_text(LOOPBACK_CONFIG.replace("[lab]\n", f"[lab]\nSessionID = {secrets.token_hex(4)}\n"))
    os.environ["LSLAPICFG"] = str(config)


def unique(prefix):
    return f"{prefix}-{secrets.token_hex(3)}"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, seconds=60, what=None):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain: {what() if what else condition}"
        time.sleep(0.05)
    return result


def rtsource(*arguments, **environment):
    """Run a command to its end."""
    return subprocess.run(
        [sys.executable, "-m", "rtsource", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=200,
        env={**os.environ, **environment},
    )


class Process:
    def __init__(self, command, log, environment, folder=None):
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, **environment},
                cwd=folder,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_for_output(self, pattern):
        def found():
            alive, match = self.popen.poll() is None, re.search(pattern, self.output)
            assert match or alive, self.output
            return match

        return wait_for(found, what=lambda: self.output)

    def megabytes(self):
        """Resident memory, with its children's."""
        process = psutil.Process(self.popen.pid)
        return sum(member.memory_info().rss for member in (process, *process.children())) / 1e6

    def interrupt(self):
        self.popen.send_signal(signal.SIGINT)
        return self.popen.wait(10)

    def kill(self):
        self.popen.kill()
        self.popen.wait(10)


class Service(Process):
    """`serve` or `demo`, at the addresses that it prints."""

    headers = {}
    trusted = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    @property
    def url(self):
        return self.wait_for_output(r"Viewer and API: (http\S+)/")[1]

    @property
    def port(self):
        return int(self.url.rpartition(":")[2])

    @property
    def mqtt_port(self):
        return int(self.wait_for_output(r"MQTT: \S+:(\d+),")[1])

    def websocket_url(self, name):
        return f"{self.url.replace('http', 'ws', 1)}/v1/ws/{name}"

    def request(self, method, path, **more):
        more["headers"] = {**self.headers, **more.get("headers", {})}
        return httpx.request(method, self.url + path, trust_env=False, timeout=30, verify=self.trusted, **more)

    def get(self, path, **more):
        return self.request("GET", path, **more)

    def status(self):
        return self.get("/v1/status").json()

    def wait_for_state(self, *states, seconds=90):
        def reached():
            status = self.status()
            return status if status["state"] in states else None

        return wait_for(reached, seconds, what=lambda: self.output)

    def wait_for_maps(self):
        return self.wait_for_state("warming_up", "running")


class Processes:
    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()

    def start(self, *command, kind=Process, **environment):
        log = self.folder / f"process-{len(self._started)}.log"
        self._started.append(kind(command, log, environment, self.folder))
        return self._started[-1]

    def rtsource(self, *arguments, **more):
        return self.start(sys.executable, "-m", "rtsource", *arguments, **more)

    def simulate(self, name, *options):
        return self.rtsource("simulate", "--name", name, *options)

    def serve(self, name, *options, **environment):
        ports = ("--port", 0, "--mqtt-port", 0)
        return self.rtsource("serve", "--stream", name, *ports, *options, kind=Service, **environment)

    def settings(self, text):
        path = self.folder / f"{unique('settings')}.toml"
        path.write_text(text)
        return path
