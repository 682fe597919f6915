"""The embedded MQTT broker, run as a child process so that its fan-out never competes with the engine.

It reads its orders as one JSON line on standard input, which keeps the secrets out of the process list.
It answers `ready`, and ends when that input closes.
"""

import asyncio
import json
import logging
import os
import secrets
import socket
import sys
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from amqtt.broker import Broker
from amqtt.contexts import Action

from rtsource import limits
from rtsource.output.policy import Policy

_BACKLOG = 64_000  # Unsent bytes at which a subscriber starts to miss frames,
_DEAD_BACKLOG = 2 * limits.MQTT_PACKET_BYTES  # and at which it is dropped.
_TIME_FOR_THE_WILL = 0.5
_TIME_TO_LOG_IN = 10.0
_PUBLISHED_QOS = ContextVar("qos", default=0)  # Of the message that a client's task is passing on.


@dataclass(frozen=True)
class Orders:
    """`listeners` are amqtt's. Only who has `own_password` may publish under `own_topics`."""

    listeners: dict[str, dict[str, Any]]
    own_topics: str
    own_password: str
    token: str | None
    read_token: str | None


class _Broadcast(dict[str, Any]):
    """amqtt asks it for a QoS and offers the subscriber's as the default. MQTT wants the lower of the two."""

    def __init__(self, qos: int, **fields: Any) -> None:
        super().__init__(fields)
        self._qos = qos

    def get(self, key: str, default: Any = None) -> Any:
        return min(self._qos, default) if key == "qos" else super().get(key, default)


class _TrueQos(int):
    """amqtt takes a retained message's QoS 0 for none, and uses the subscriber's."""

    def __bool__(self) -> bool:
        return True


class MendedBroker(Broker):  # type: ignore[misc]
    def __init__(self, orders: Orders) -> None:
        super().__init__({"listeners": orders.listeners, "plugins": {}})
        self._orders = orders
        self._policy = Policy(orders.token, orders.read_token)
        self._transports: dict[tuple[str, int], asyncio.WriteTransport] = {}
        self._deadlines: dict[tuple[str, int], asyncio.TimerHandle] = {}

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        if len(self._transports) > limits.CLIENTS:
            return writer.transport.abort()
        peer = writer.get_extra_info("peername")[:2]
        # amqtt keeps every later message in memory while one write waits, so no write may wait.
        writer.transport.set_write_buffer_limits(high=sys.maxsize)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BACKLOG)
        self._transports[peer] = writer.transport
        self._deadlines[peer] = asyncio.get_running_loop().call_later(_TIME_TO_LOG_IN, writer.transport.abort)
        try:
            await super().stream_connected(_BoundedReader(reader, writer.transport), writer, listener_name)
        finally:
            self._deadlines.pop(peer).cancel()
            self._transports.pop(peer).abort()
            # amqtt would keep every session for good, even those that it refused.
            for name, (session, _) in list(self.sessions.items()):
                if (session.remote_address, session.remote_port) == peer:
                    await self._delete_session(name)

    async def _authenticate(self, session: Any, _: Any) -> bool:
        # amqtt publishes a will without asking, so a forbidden one is refused here.
        allowed = self._role(session) is not None and (
            not session.will_flag or self._may_publish(session, session.will_topic)
        )
        if allowed:
            self._deadlines[session.remote_address, session.remote_port].cancel()
        return allowed

    async def _topic_filtering(self, session: Any, topic: str, action: Any) -> bool:
        if action == Action.PUBLISH:
            return self._may_publish(session, topic)
        transport = self._transports.get((session.remote_address, session.remote_port))
        if action != Action.RECEIVE or transport is None:
            return action != Action.RECEIVE  # Nothing is kept for a subscriber that is away.
        backlog = transport.get_write_buffer_size()
        if backlog > _DEAD_BACKLOG:
            transport.abort()
        return backlog < _BACKLOG or topic.endswith(("/status", "/source-space", "/events"))

    async def _handle_message_delivery(self, session: Any, handler: Any, delivery: asyncio.Future[Any]) -> bool:
        if message := delivery.result():
            _PUBLISHED_QOS.set(message.qos or 0)
        return await super()._handle_message_delivery(session, handler, delivery)

    async def _broadcast_message(self, session: Any, topic: str, data: bytes, force_qos: int | None = None) -> None:
        qos = _PUBLISHED_QOS.get() if force_qos is None else force_qos
        await self._broadcast_queue.put(_Broadcast(qos, session=session, topic=topic, data=data))

    async def retain_message(self, session: Any, topic: str, data: bytes, qos: int | None = None) -> None:
        await super().retain_message(session, topic, data, _TrueQos(qos or 0))

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """amqtt sends a new client the retained messages of every other client's subscriptions too."""
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    def _role(self, session: Any) -> str | None:
        password = (session.password or "").encode()
        return (
            "service"
            if secrets.compare_digest(password, self._orders.own_password.encode())
            else self._policy.role(password)
        )

    def _may_publish(self, session: Any, topic: str) -> bool:
        role = self._role(session)
        return role == "service" or (role == "operator" and not f"{topic}/".startswith(f"{self._orders.own_topics}/"))


class _BoundedReader:
    """Drops a client that announces a huge packet, before it is read."""

    def __init__(self, reader: asyncio.StreamReader, transport: asyncio.WriteTransport) -> None:
        self._reader = reader
        self._transport = transport

    async def readexactly(self, count: int) -> bytes:
        if count > limits.MQTT_PACKET_BYTES:
            self._transport.abort()
            raise ConnectionResetError
        return await self._reader.readexactly(count)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)


async def _serve(orders: Orders) -> None:
    await MendedBroker(orders).start()
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await asyncio.sleep(_TIME_FOR_THE_WILL)
    os._exit(0)  # amqtt's own shutdown can stall, and there is nothing to save.


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(_serve(Orders(**json.loads(sys.stdin.readline()))))
