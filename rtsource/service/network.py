"""Where the service listens, and on what terms."""

import errno
import ipaddress
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from rtsource.errors import RtsourceError
from rtsource.output.mqtt import BrokerAddress, topic_root
from rtsource.output.policy import Policy

_SEND_BUFFER = 65536


@dataclass(frozen=True)
class Network:
    host: str
    port: int
    mqtt_port: int
    broker: BrokerAddress | None
    station: str
    policy: Policy
    allow_anonymous: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def __post_init__(self) -> None:
        topic_root(self.station)
        token, read_token = self.policy.token, self.policy.read_token
        if read_token and token in (None, read_token):
            raise RtsourceError("RTSOURCE_READ_TOKEN guards nothing by itself; set a different RTSOURCE_TOKEN too.")
        if not (token or self.allow_anonymous or _is_loopback(self.host)):
            raise RtsourceError(
                f"--host {self.host!r} opens brain data to the network; set RTSOURCE_TOKEN, or pass --allow-anonymous."
            )
        if self.tls_cert or self.tls_key:
            try:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(self.tls_cert or "", self.tls_key, password="")
            except OSError:
                raise RtsourceError(
                    "TLS cannot start; give --tls-cert and --tls-key a PEM certificate and its unencrypted key."
                ) from None

    @property
    def own_address(self) -> str:
        """Where this machine reaches `host`."""
        return {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(self.host, self.host)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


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
