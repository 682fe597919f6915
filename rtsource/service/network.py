"""The service's listening ends: the web socket and the embedded broker's process."""

import errno
import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from rtsource.errors import RtsourceError
from rtsource.output.mqtt import BrokerAddress

_SEND_BUFFER = 65536


@dataclass(frozen=True)
class Network:
    host: str
    port: int
    mqtt_port: int
    broker: BrokerAddress | None
    station: str
    token: str | None = field(repr=False)

    @property
    def own_address(self) -> str:
        """Where this machine reaches `host`."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)


def listen(host: str, port: int, option: str) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RtsourceError(
                f"Port {port} is in use; stop what holds it, or choose another with {option}."
            ) from None
        raise RtsourceError(
            f"Cannot listen on {host} port {port} ({error.strerror}); check --host and {option}."
        ) from None
    # Connections inherit both. The default send buffer would hold seconds of old maps for a slow client.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def embedded_broker(network: Network) -> Iterator[BrokerAddress]:
    with listen(network.host, network.mqtt_port, "--mqtt-port") as probe:
        port = probe.getsockname()[1]
    # In its own session, so that Ctrl-C reaches only the service, which then says goodbye through it.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "rtsource.output.broker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as broker:
        assert broker.stdin and broker.stdout
        try:
            print(json.dumps({"host": network.host, "port": port}), file=broker.stdin, flush=True)
            if broker.stdout.readline().strip() != "ready":
                raise RtsourceError(f"The embedded broker did not start on port {port}; try another --mqtt-port.")
            yield BrokerAddress(network.own_address, port)
        finally:
            broker.kill()
