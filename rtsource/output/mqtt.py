"""Publishes to an MQTT broker, and reconnects for as long as the service runs."""

import asyncio
import json
import logging
import secrets
import socket
import ssl
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from rtsource.errors import RtsourceError, reading
from rtsource.output.hub import Hub
from rtsource.output.wire import Status

log = logging.getLogger(__name__)

_PATIENCE = 2.0  # Seconds that the broker has to take a message.
_BACKLOG = 8  # Frames, so that a hiccup of the event loop loses none.
_EVENT_BACKLOG = 1000
_RETRY = 0.5
_STATUS_POLL = 0.1
_POLLS_PER_STATUS = 10


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def parse(cls, url: str, password: str | None = None, authority_file: Path | None = None) -> Self:
        """`password` is for a URL without one. `authority_file` replaces the system's certificate authorities."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port, secure = parts.hostname, parts.port, parts.scheme == "mqtts"
            if not (host and parts.scheme in ("mqtt", "mqtts", "tcp")):
                raise ValueError
        except ValueError:
            # The URL is not quoted: it may hold a password.
            raise RtsourceError(
                "That is not a broker's URL; write it as mqtt[s]://[user:password@]host[:port]."
            ) from None
        if authority_file and not secure:
            raise RtsourceError("--mqtt-ca is for TLS; start the broker's URL with mqtts://.")
        with reading(authority_file, "certificate authority") if authority_file else nullcontext():
            tls = ssl.create_default_context(cafile=authority_file) if secure else None
        password = unquote(parts.password or "") or password
        username = unquote(parts.username or "") or ("token" if password else None)
        return cls(host, port or (8883 if secure else 1883), username, password, tls)

    def client(self, identifier: str | None = None, **options: Any) -> "_Client":
        return _Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            identifier=identifier or _new_identifier(),
            timeout=_PATIENCE,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )

    def __str__(self) -> str:
        return f"mqtt{'s' if self.tls else ''}://{self.host}:{self.port}"


class _Client(aiomqtt.Client):
    """aiomqtt drops the reason code with which an MQTT 5 broker answers a message."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._asking = asyncio.Lock()
        self._refusal: str | None = None

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            self._refusal = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    async def refusal_of(self, topic: str, payload: str, retain: bool = True) -> str | None:
        """Publishes a message at QoS 1, one at a time."""
        async with self._asking:
            self._refusal = None
            await self.publish(topic, payload, qos=1, retain=retain)
            return self._refusal


def _new_identifier() -> str:
    return f"rtsource-{secrets.token_hex(6)}"


def topic_root(station: str) -> str:
    if not 0 < len(station) <= 100 or not station.isprintable() or set(station) & set("/+#"):
        raise RtsourceError(
            f"The station name {station!r} cannot be an MQTT topic level; "
            "use 1 to 100 printable characters other than /, + and #."
        )
    return f"rtsource/{station}"


class Publisher:
    """With an outside broker it tries MQTT 5 first, in which a broker says when its access rules refuse a message."""

    def __init__(
        self, broker: BrokerAddress, station: str, hub: Hub, status: Callable[[], Status], is_outside: bool = True
    ) -> None:
        self._protocols = [aiomqtt.ProtocolVersion.V5] * is_outside + [aiomqtt.ProtocolVersion.V311]
        self._broker = broker
        self._root = topic_root(station)
        self._hub = hub
        self._identifier = _new_identifier()  # The same for every connection, so the broker drops a stale one.
        self._status = status
        self._offline = json.dumps({"station": station, "state": "offline"})

    async def run(self) -> None:
        """Until cancelled."""
        complained = False
        while True:
            try:
                await self._session()
            except* aiomqtt.MqttError as failure:
                if self._hub.mqtt_connected or not complained:
                    log.warning(
                        "No MQTT broker at %s (%s); trying again, and the websockets go on meanwhile.",
                        self._broker,
                        failure.exceptions[0],
                    )
                complained, self._hub.mqtt_connected = True, False
            await asyncio.sleep(_RETRY)

    async def _session(self) -> None:
        for protocol in self._protocols:
            try:
                return await self._session_in(protocol)
            except aiomqtt.MqttError as error:
                # A broker that knows only 3.1.1 says so, or just hangs up.
                is_final = "authorized" in str(error) or "password" in str(error) or protocol == self._protocols[-1]
                if is_final or self._hub.mqtt_connected:
                    raise

    async def _session_in(self, protocol: aiomqtt.ProtocolVersion) -> None:
        # A new client each time: one that timed out keeps its queue and cannot be used again.
        will = aiomqtt.Will(f"{self._root}/status", self._offline, qos=1, retain=True)
        client = self._broker.client(self._identifier, will=will, keepalive=10, protocol=protocol)
        self._hub.mqtt_refused = {}
        try:
            await self._publish_through(client)
        finally:
            # aiomqtt leaves the socket open when a frozen broker never answers.
            if (connection := client._client.socket()) is not None:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)  # type: ignore[attr-defined]

    async def _publish_through(self, client: _Client) -> None:
        async with client:
            self._hub.mqtt_connected = True
            try:
                async with asyncio.TaskGroup() as tasks:
                    for send in (self._send_source_space, self._send_status, self._send_frames, self._send_events):
                        tasks.create_task(send(client))
                    for name in self._hub.analyses:
                        tasks.create_task(self._send_analyses(client, name))
            except asyncio.CancelledError:
                # A clean disconnect does not fire the will.
                with suppress(aiomqtt.MqttError):
                    await client.publish(f"{self._root}/status", self._offline, qos=1, retain=True, timeout=0.3)
                raise

    async def _retain(self, client: _Client, name: str, payload: str) -> None:
        """These go at QoS 1, so only they get an answer. The access rules for the frames are most likely the same."""
        topic = f"{self._root}/{name}"
        reason, refused = await client.refusal_of(topic, payload), dict(self._hub.mqtt_refused)
        if refused.pop(topic, None) is None and reason:
            log.warning("The MQTT broker refuses %s (%s); let this user write there.", topic, reason)
        self._hub.mqtt_refused = dict(sorted((refused | ({topic: reason} if reason else {})).items()))

    async def _send_frames(self, client: _Client) -> None:
        async for packet in self._hub.packet.follow("mqtt", _BACKLOG):
            await client.publish(f"{self._root}/map", packet.map)
            await client.publish(f"{self._root}/summary", packet.summary)

    async def _send_events(self, client: _Client) -> None:
        async for event in self._hub.events.follow("mqtt", _EVENT_BACKLOG):
            await client.refusal_of(f"{self._root}/events", event, retain=False)

    async def _send_analyses(self, client: _Client, name: str) -> None:
        async for message in self._hub.analyses[name].follow("mqtt"):
            await client.publish(f"{self._root}/analysis/{name}", message)

    async def _send_source_space(self, client: _Client) -> None:
        async for points in self._hub.source_space.follow("mqtt"):
            await self._retain(client, "source-space", points)

    async def _send_status(self, client: _Client) -> None:
        """At once when the state changes, else once a second. The acknowledgement shows a frozen broker."""
        while True:
            status = self._status()
            await self._retain(client, "status", status.model_dump_json())
            for _ in range(_POLLS_PER_STATUS):
                await asyncio.sleep(_STATUS_POLL)
                if self._status().state != status.state:
                    break
