"""The bounded queue behind the delivery of every frame, in the service and in the client."""

import asyncio
from collections import deque

from rtsource import limits

Message = bytes | str


class Backlog:
    """Once it has overflowed it takes no more, so what it holds never has a hole."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._bytes = 0
        self._changed = asyncio.Event()
        self.has_overflowed = False

    def put(self, message: Message) -> None:
        if self._bytes + len(message) > limits.BACKLOG_BYTES:
            self.has_overflowed = True
        if not self.has_overflowed:
            self._messages.append(message)
            self._bytes += len(message)
        self._changed.set()

    async def get(self) -> Message | None:
        """The oldest; None when all from before an overflow have been had."""
        while not self._messages:
            if self.has_overflowed:
                return None
            self._changed.clear()
            await self._changed.wait()
        self._bytes -= len(message := self._messages.popleft())
        return message
