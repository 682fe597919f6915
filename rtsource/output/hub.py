"""Hands frames to the consumers. None of them can hold up the engine, or another consumer."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from rtsource.output.wire import Packet

Item = TypeVar("Item")


class Latest(Generic[Item]):
    """One value: set from any thread, followed on the event loop."""

    def __init__(self) -> None:
        self.value: Item | None = None
        self.missed: Counter[str] = Counter()
        self._loop = asyncio.get_running_loop()
        self._listeners: list[Callable[[Item | None], None]] = []

    def set(self, value: Item | None) -> None:
        """None withdraws the value."""
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._store, value)

    def _store(self, value: Item | None) -> None:
        self.value = value
        for listener in self._listeners:
            listener(value)

    @contextmanager
    def listening(self, listener: Callable[[Item | None], None]) -> Iterator[None]:
        """It is told the present value, and then every one."""
        listener(self.value)
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    async def follow(self, consumer: str, backlog: int = 1) -> AsyncGenerator[Item]:
        """The present value, then each new one. A consumer that is more than `backlog` behind misses the oldest."""
        unread: deque[Item] = deque(maxlen=backlog)
        changed = asyncio.Event()

        def keep(value: Item | None) -> None:
            if value is None:
                self.missed[consumer] += len(unread)
                return unread.clear()
            self.missed[consumer] += len(unread) == backlog
            unread.append(value)
            changed.set()

        with self.listening(keep):
            while True:
                while not unread:
                    changed.clear()
                    await changed.wait()
                yield unread.popleft()


class Passing(Latest[Item]):
    """Values that nobody gets who comes after them."""

    def _store(self, value: Item | None) -> None:
        super()._store(value)
        self.value = None


class Hub:
    """Everything that the outputs read. Create it on the event loop."""

    def __init__(self, analyses: Iterable[str]) -> None:
        self.analyses: dict[str, Latest[bytes]] = {name: Latest() for name in analyses}
        self.packet: Latest[Packet] = Latest()
        self.source_space: Latest[str] = Latest()
        self.events: Latest[str] = Passing()
        self.mqtt_connected = False
        self.mqtt_refused: dict[str, str] = {}
        """The topics that the broker does not take, with its reason."""
