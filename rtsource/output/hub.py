"""Hands the newest frame to each consumer. There is no queue, so a slow one can only miss frames."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from typing import Generic, TypeVar

from rtsource.output.wire import Packet

Item = TypeVar("Item")


class Latest(Generic[Item]):
    """One value: set from any thread, followed on the event loop."""

    def __init__(self) -> None:
        self.value: Item | None = None
        self.missed: Counter[str] = Counter()
        self._loop = asyncio.get_running_loop()
        self._version = 0
        self._changed = asyncio.Event()

    def set(self, value: Item | None) -> None:
        """None withdraws the value."""
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._store, value)

    def _store(self, value: Item | None) -> None:
        self.value = value
        if value is not None:
            self._version += 1
            self._changed.set()
            self._changed = asyncio.Event()

    async def follow(self, consumer: str) -> AsyncIterator[Item]:
        """The present value, then the newest whenever it has changed."""
        seen = None
        while True:
            while self.value is None or self._version == seen:
                await self._changed.wait()
            if seen is not None:
                self.missed[consumer] += self._version - seen - 1
            seen = self._version
            yield self.value


class Hub:
    """Everything that the outputs read. Create it on the event loop."""

    def __init__(self, analyses: Iterable[str]) -> None:
        self.analyses: dict[str, Latest[bytes]] = {name: Latest() for name in analyses}
        self.packet: Latest[Packet] = Latest()
        self.source_space: Latest[str] = Latest()
        self.mqtt_connected = False
