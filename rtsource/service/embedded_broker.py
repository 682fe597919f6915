"""Starts the embedded broker's process, and starts it again if it dies."""

import asyncio
import json
import logging
import secrets
import subprocess
import sys
from contextlib import suppress
from typing import Any

from rtsource.errors import RtsourceError
from rtsource.output.mqtt import BrokerAddress, topic_root
from rtsource.service.background import in_background
from rtsource.service.network import Network, authority, listen

log = logging.getLogger(__name__)


class EmbeddedBroker:
    """`url` is for clients, and `address` for the service itself."""

    def __init__(self, network: Network) -> None:
        port = _free_port(network.host, network.mqtt_port)
        listeners: dict[str, dict[str, Any]] = {"default": {"type": "tcp", "bind": authority(network.host, port)}}
        self.url = f"mqtt{'s' if network.tls_cert else ''}://{authority(network.own_address, port)}"
        self.address = BrokerAddress(network.own_address, port, "service", secrets.token_hex(16))
        if network.tls_cert:
            # The certificate need not name this machine's loopback address, so the service comes in by its own door.
            self.address = BrokerAddress("127.0.0.1", _free_port("127.0.0.1", 0), "service", self.address.password)
            files = {"certfile": str(network.tls_cert), "keyfile": str(network.tls_key or network.tls_cert)}
            listeners = {
                "default": {"type": "tcp", "bind": authority(self.address.host, self.address.port)},
                "tls": {**listeners["default"], "ssl": True, **files},
            }
        self._orders = {
            "listeners": listeners,
            "own_topics": topic_root(network.station),
            "own_password": self.address.password,
            "token": network.policy.token,
            "read_token": network.policy.read_token,
        }
        if not self._start():
            self.close()
            raise RtsourceError(f"The embedded broker did not start on port {port}; try another --mqtt-port.")

    async def keep_alive(self) -> None:
        """Until cancelled."""
        while True:
            await asyncio.sleep(0.5)
            if self._process.poll() is not None:
                log.warning("The embedded broker has died; starting it again.")
                self.close()
                await in_background(self._start)

    def close(self) -> None:
        with suppress(BrokenPipeError), self._process:
            self._process.kill()

    def _start(self) -> bool:
        # In its own session, so that Ctrl-C reaches only the service, which then says goodbye through it.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rtsource.output.broker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows' way to the same end.
        )
        assert process.stdin and process.stdout
        print(json.dumps(self._orders), file=process.stdin, flush=True)
        return process.stdout.readline().strip() == "ready"


def _free_port(host: str, port: int) -> int:
    with listen(host, port, "--mqtt-port") as probe:
        return probe.getsockname()[1]
