"""Reads a running service over websocket or MQTT, and steers it over REST. See `docs/clients.md`."""

import asyncio
import json
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import aiomqtt
import numpy as np
import websockets
from pydantic import TypeAdapter

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.frames import ProtocolEvent
from rtsource.limits import BACKLOG_BYTES
from rtsource.output.backlog import Backlog, Message
from rtsource.output.mqtt import BrokerAddress, topic_root
from rtsource.output.wire import Summary, read_map
from rtsource.remote import Rest, Steering

__all__ = ["AsyncClient", "Client", "FramesLost", "Map", "Summary"]

Item = TypeVar("Item", "Map", Summary, ProtocolEvent)
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
_RETRY_SECONDS = 0.5
_EVENTS = TypeAdapter(ProtocolEvent)


class FramesLost(RtsourceError):
    """An iterator over every frame has missed some. All that it gave before were unbroken."""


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
    previous_seq: int | None = None


class _Websockets:
    def __init__(self, http: str, rest: Rest) -> None:
        self._http, self._rest = http, rest

    async def receive(self, name: str, every: bool, deliver: Callable[[Any], None]) -> None:
        """Until the connection is lost."""
        url = f"{self._http.replace('http', 'ws', 1)}/v1/ws/{name}{'?delivery=every' if every else ''}"
        options: dict[str, Any] = {
            "max_size": None,
            "proxy": None,
            "ping_interval": 2,
            "ping_timeout": 3,
            "close_timeout": 1,
        }
        try:
            async with websockets.connect(url, additional_headers=self._rest.headers, **options) as socket:
                async for message in socket:
                    deliver(message)
        except websockets.InvalidStatus as refusal:
            if (code := refusal.response.status_code) < 500:
                raise RtsourceError(f"{self._http} answers {code}; check the address and the token.") from None
        except (OSError, websockets.WebSocketException):
            pass

    async def source_space(self) -> bytes:
        return await asyncio.to_thread(self._rest, "GET", "source-space", timeout=10)


class _Mqtt:
    def __init__(self, url: str, station: str, token: str | None) -> None:
        self._broker = BrokerAddress.parse(url, token)
        self._root = topic_root(station)

    async def receive(self, name: str, every: bool, deliver: Callable[[Any], object]) -> None:
        """Until the connection is lost. A broker passes on every frame anyway, as far as it can."""
        if not _can_watch_sockets():
            call = asyncio.get_running_loop().call_soon_threadsafe
            return await _on_a_selector_loop(self.receive(name, every, lambda message: call(deliver, message)))
        try:
            async with self._broker.client(keepalive=5) as client:
                await client.subscribe(f"{self._root}/{name}", qos=int(name == "events"))
                async for message in client.messages:
                    deliver(message.payload)
        except aiomqtt.MqttError as error:
            if "authorized" in str(error) or "password" in str(error):
                raise RtsourceError(f"{self._broker} refuses the credentials; check them, or the token.") from None

    async def source_space(self) -> bytes:
        if not _can_watch_sockets():
            return await _on_a_selector_loop(self.source_space())
        try:
            async with asyncio.timeout(10), self._broker.client() as client:
                await client.subscribe(f"{self._root}/source-space")
                return bytes((await anext(client.messages)).payload)
        except aiomqtt.MqttError as error:
            raise ConnectionError from error


def _can_watch_sockets() -> bool:
    """aiomqtt needs that, and the event loop that Windows starts with cannot."""
    return type(asyncio.get_running_loop()).add_reader is not asyncio.AbstractEventLoop.add_reader


async def _on_a_selector_loop(work: Coroutine[Any, Any, Result]) -> Result:
    with _loop_on_a_thread() as loop:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, loop))


@contextmanager
def _loop_on_a_thread() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.SelectorEventLoop()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop):  # On leaving, it cancels the tasks and closes generators.
            loop.run_forever()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join(2)


def _awaitable(
    request: Callable[Concatenate[Steering, Arguments], Result],
) -> Callable[Concatenate["AsyncClient", Arguments], Awaitable[Result]]:
    @wraps(request)
    async def on_a_thread(client: "AsyncClient", /, *given: Arguments.args, **named: Arguments.kwargs) -> Result:
        return await asyncio.to_thread(request, client._steering, *given, **named)

    return on_a_thread


class AsyncClient:
    """`url` is the service's `http://host:port`, or a broker's `mqtt://host:port`.

    Its iterators give the newest item whenever asked, and wait through a lost connection. With `timeout`,
    they raise TimeoutError after that many seconds without one. With `every`, they give each item in turn,
    and raise FramesLost rather than skip one.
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
        http = url.rstrip("/").replace("ws", "http", 1) if url.startswith("ws") else url.rstrip("/")
        self._rest = Rest(http if web else None, token)
        self._steering = Steering(self._rest)
        self._transport = _Websockets(http, self._rest) if web else _Mqtt(url, station, token)
        self._timeout = timeout
        self._spaces: dict[str, Floats] = {}

    status = _awaitable(Steering.status)
    update = _awaitable(Steering.update)
    watch_region = _awaitable(Steering.watch_region)
    watch_pair = _awaitable(Steering.watch_pair)
    new_participant = _awaitable(Steering.new_participant)
    record_baseline = _awaitable(Steering.record_baseline)
    start_recording = _awaitable(Steering.start_recording)
    stop_recording = _awaitable(Steering.stop_recording)
    mark = _awaitable(Steering.mark)
    protocol = _awaitable(Steering.protocol)
    load_protocol = _awaitable(Steering.load_protocol)
    start_protocol = _awaitable(Steering.start_protocol)
    pause_protocol = _awaitable(Steering.pause_protocol)
    skip_block = _awaitable(Steering.skip_block)
    stop_protocol = _awaitable(Steering.stop_protocol)
    decoder = _awaitable(Steering.decoder)
    decoder_map = _awaitable(Steering.decoder_map)
    save_decoder = _awaitable(Steering.save_decoder)
    load_decoder = _awaitable(Steering.load_decoder)
    evoked = _awaitable(Steering.evoked)
    evoked_map = _awaitable(Steering.evoked_map)
    components = _awaitable(Steering.components)

    def summaries(self, *, every: bool = False) -> AsyncGenerator[Summary]:
        return self._items("summary", self._summary, every)

    def maps(self, *, every: bool = False) -> AsyncGenerator[Map]:
        return self._items("map", self._map, every)

    def events(self) -> AsyncGenerator[ProtocolEvent]:
        """Every cue, reward and marker from now on, for as long as the connection holds."""
        return self._items("events", self._event, every=True)

    async def _event(self, message: bytes | str) -> ProtocolEvent:
        return _EVENTS.validate_json(message)

    async def _summary(self, message: bytes | str) -> Summary:
        return Summary.model_validate_json(message)

    async def _map(self, message: bytes) -> Map | None:
        """None while its source space cannot be had."""
        fields = read_map(message)
        if (space := fields.pop("source_space")) not in self._spaces:
            with suppress(OSError, RtsourceError):
                points = json.loads(await self._transport.source_space())
                self._spaces = {points["id"]: np.array(points["positions"])}
        return Map(**fields, positions=self._spaces[space]) if space in self._spaces else None

    async def _items(
        self, name: str, parse: Callable[[Any], Awaitable[Item | None]], every: bool
    ) -> AsyncGenerator[Item]:
        inbox, last = Backlog() if every else _Slot(), None

        async def keep_receiving() -> None:
            while True:
                await self._transport.receive(name, every, inbox.put)
                await asyncio.sleep(_RETRY_SECONDS)

        receiving = asyncio.create_task(keep_receiving())
        try:
            while (message := await _first_of(inbox.get(), receiving, self._timeout)) is not None:
                if (item := await parse(message)) is None:
                    continue
                if every and not isinstance(item, ProtocolEvent):
                    if item.seq == last:
                        continue  # A new connection begins with the present frame, which may be the last one.
                    if last is not None and (item.previous_seq or item.seq - 1) != last:
                        raise FramesLost(
                            f"The frames between {last} and {item.seq} were lost on the way, or the service started "
                            "anew; iterate again to go on from the newest."
                        )
                    last = item.seq
                yield item
            raise FramesLost(
                f"This program fell over {BACKLOG_BYTES // 10**6} MB behind; read faster, or leave out every."
            )
        finally:
            receiving.cancel()
            await asyncio.wait([receiving])


class _Slot:
    """Holds only the newest message."""

    def __init__(self) -> None:
        self._queue: asyncio.Queue[Message] = asyncio.Queue()

    def put(self, message: Message) -> None:
        while not self._queue.empty():
            self._queue.get_nowait()
        self._queue.put_nowait(message)

    async def get(self) -> Message:
        return await self._queue.get()


async def _first_of(
    getting: Awaitable[Message | None], receiving: asyncio.Task[None], timeout: float | None
) -> Message | None:
    """The message, unless receiving fails or the time runs out first."""
    message = asyncio.ensure_future(getting)
    try:
        await asyncio.wait([message, receiving], timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        if message.done():
            return message.result()
        raise (receiving.done() and receiving.exception()) or TimeoutError
    finally:
        message.cancel()


class Client(Steering):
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
        super().__init__(self._client._rest)

    def events(self) -> Iterator[ProtocolEvent]:
        return _blocking(self._client.events())

    def summaries(self, *, every: bool = False) -> Iterator[Summary]:
        return _blocking(self._client.summaries(every=every))

    def maps(self, *, every: bool = False) -> Iterator[Map]:
        return _blocking(self._client.maps(every=every))


def _blocking(items: AsyncGenerator[Result]) -> Iterator[Result]:
    async def following() -> Result:
        return await anext(items)

    with _loop_on_a_thread() as loop:
        while True:
            yield asyncio.run_coroutine_threadsafe(following(), loop).result()
