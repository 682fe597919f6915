"""The embedded MQTT broker, run as a child process so that its fan-out never competes with the engine.

It reads its address as one JSON line on standard input, answers `ready`, and ends when that input closes.
"""

import asyncio
import json
import logging
import os
import socket
import sys
from typing import Any

from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.plugins.base import BaseTopicPlugin

_BACKLOG = 64_000  # Unsent bytes at which a subscriber starts to miss frames,
_DEAD_BACKLOG = 16_000_000  # and at which it is dropped.
_TIME_FOR_THE_WILL = 0.5

_transports: dict[tuple[str, int], asyncio.WriteTransport] = {}


class MendedBroker(Broker):  # type: ignore[misc]
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        """amqtt keeps every later message in memory while one write waits, so no write may wait."""
        peer = writer.get_extra_info("peername")[:2]
        writer.transport.set_write_buffer_limits(high=sys.maxsize)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BACKLOG)
        _transports[peer] = writer.transport
        try:
            await super().stream_connected(reader, writer, listener_name)
        finally:
            del _transports[peer]
            writer.transport.abort()

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """amqtt sends a new client the retained messages of every other client's subscriptions too."""
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class SkipSlowSubscribers(BaseTopicPlugin):  # type: ignore[misc]
    async def topic_filtering(self, *, session: Any = None, topic: Any = None, action: Any = None) -> bool:
        transport = _transports.get((session.remote_address, session.remote_port))
        if action != Action.RECEIVE or transport is None:
            return True
        backlog = transport.get_write_buffer_size()
        if backlog > _DEAD_BACKLOG:
            transport.abort()
        return backlog < _BACKLOG or topic.endswith(("/status", "/source-space"))


async def _serve(host: str, port: int) -> None:
    bind = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    plugins = {
        "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True},
        f"{__name__}.SkipSlowSubscribers": {},
    }
    await MendedBroker({"listeners": {"default": {"type": "tcp", "bind": bind}}, "plugins": plugins}).start()
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await asyncio.sleep(_TIME_FOR_THE_WILL)
    os._exit(0)  # amqtt's own shutdown can stall, and there is nothing to save.


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(_serve(**json.loads(sys.stdin.readline())))
