"""Reads a running service over websocket or MQTT, and reconnects. See `docs/clients.md`."""

import asyncio
import json
import threading
import urllib.request
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import aiomqtt
import numpy as np
import websockets

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.output.mqtt import BrokerAddress, topic_root
from rtsource.output.wire import Summary, read_map

__all__ = ["AsyncClient", "Client", "Map", "Summary"]

Item = TypeVar("Item")
_RETRY_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Map:
    """`values` is (points,) with NaN where nothing was scanned, and `positions` (points, 3) in metres."""

    seq: int
    timestamp: float
    method: str
    unit: str
    band: tuple[float, float]
    flags: tuple[str, ...]
    values: Floats
    positions: Floats
    significant_above: float | None = None
    significant_below: float | None = None


class _Websockets:
    def __init__(self, url: str, token: str | None) -> None:
        self._http = url.rstrip("/").replace("ws", "http", 1) if url.startswith("ws") else url.rstrip("/")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    async def receive(self, name: str, deliver: Callable[[Any], None]) -> None:
        """Until the connection is lost."""
        url = f"{self._http.replace('http', 'ws', 1)}/v1/ws/{name}"
        options: dict[str, Any] = {
            "max_size": None,
            "proxy": None,
            "ping_interval": 2,
            "ping_timeout": 3,
            "close_timeout": 1,
        }
        try:
            async with websockets.connect(url, additional_headers=self._headers, **options) as socket:
                async for message in socket:
                    deliver(message)
        except websockets.InvalidStatus as refusal:
            if (code := refusal.response.status_code) < 500:
                raise RtsourceError(f"{self._http} answers {code}; check the address and the token.") from None
        except (OSError, websockets.WebSocketException):
            pass

    async def source_space(self) -> bytes:
        request = urllib.request.Request(f"{self._http}/v1/source-space", headers=self._headers)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return await asyncio.to_thread(lambda: opener.open(request, timeout=10).read())


class _Mqtt:
    def __init__(self, url: str, station: str, token: str | None) -> None:
        self._broker = BrokerAddress.parse(url, token)
        self._root = topic_root(station)

    async def receive(self, name: str, deliver: Callable[[Any], None]) -> None:
        """Until the connection is lost."""
        try:
            async with self._broker.client(keepalive=5) as client:
                await client.subscribe(f"{self._root}/{name}")
                async for message in client.messages:
                    deliver(message.payload)
        except aiomqtt.MqttError as error:
            if "authorized" in str(error) or "password" in str(error):
                raise RtsourceError(f"{self._broker} refuses the credentials; check them, or the token.") from None

    async def source_space(self) -> bytes:
        try:
            async with asyncio.timeout(10), self._broker.client() as client:
                await client.subscribe(f"{self._root}/source-space")
                return bytes((await anext(client.messages)).payload)
        except aiomqtt.MqttError as error:
            raise ConnectionError from error


class AsyncClient:
    """`url` is the service's `http://host:port`, or a broker's `mqtt://host:port`.

    Its iterators give the newest item whenever asked, and wait through a lost connection. With `timeout`,
    they raise TimeoutError after that many seconds without one.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        station: str = "default",
        token: str | None = None,
        timeout: float | None = None,
    ) -> None:
        web = url.startswith(("http://", "https://", "ws://", "wss://"))
        self._transport = _Websockets(url, token) if web else _Mqtt(url, station, token)
        self._timeout = timeout
        self._spaces: dict[str, Floats] = {}

    def summaries(self) -> AsyncGenerator[Summary]:
        return self._newest("summary", self._summary)

    def maps(self) -> AsyncGenerator[Map]:
        return self._newest("map", self._map)

    async def _summary(self, message: bytes | str) -> Summary:
        return Summary.model_validate_json(message)

    async def _map(self, message: bytes) -> Map | None:
        """None while its source space cannot be had."""
        fields = read_map(message)
        if (space := fields.pop("source_space")) not in self._spaces:
            with suppress(OSError):
                points = json.loads(await self._transport.source_space())
                self._spaces = {points["id"]: np.array(points["positions"])}
        return Map(**fields, positions=self._spaces[space]) if space in self._spaces else None

    async def _newest(self, name: str, parse: Callable[[Any], Awaitable[Item | None]]) -> AsyncGenerator[Item]:
        slot: asyncio.Queue[Any] = asyncio.Queue()

        def deliver(message: Any) -> None:
            while not slot.empty():
                slot.get_nowait()
            slot.put_nowait(message)

        async def keep_receiving() -> None:
            try:
                while True:
                    await self._transport.receive(name, deliver)
                    await asyncio.sleep(_RETRY_SECONDS)
            except Exception as error:
                deliver(error)

        receiving = asyncio.create_task(keep_receiving())
        try:
            while not isinstance(message := await asyncio.wait_for(slot.get(), self._timeout), Exception):
                if (item := await parse(message)) is not None:
                    yield item
            raise message
        finally:
            receiving.cancel()
            await asyncio.wait([receiving])


class Client:
    """The blocking twin of `AsyncClient`, with the same arguments. A thread of its own keeps receiving."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        station: str = "default",
        token: str | None = None,
        timeout: float | None = None,
    ) -> None:
        self._client = AsyncClient(url, station=station, token=token, timeout=timeout)

    def summaries(self) -> Iterator[Summary]:
        return _blocking(self._client.summaries())

    def maps(self) -> Iterator[Map]:
        return _blocking(self._client.maps())


def _blocking(items: AsyncGenerator[Item]) -> Iterator[Item]:
    loop = asyncio.SelectorEventLoop()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop):  # On leaving, it cancels the tasks and closes `items`.
            loop.run_forever()

    async def following() -> Item:
        return await anext(items)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while True:
            yield asyncio.run_coroutine_threadsafe(following(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join(2)
