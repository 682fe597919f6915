"""The websockets, and their three ways of delivery."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing
from typing import Generic

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from fastapi.responses import JSONResponse

from rtsource import limits
from rtsource.output.backlog import Backlog, Message
from rtsource.output.hub import Hub, Item, Latest

OVERFLOW = 1013  # The websocket's closing code for "try again later".
_OVERFLOWED = (
    f"This client fell over {limits.BACKLOG_BYTES // 10**6} MB behind; read faster, or use delivery=on-request."
)


class _Relay(Generic[Item]):
    def __init__(self, socket: WebSocket, latest: Latest[Item], encode: Callable[[Item], Message]) -> None:
        self._socket = socket
        self._latest = latest
        self._encode = encode
        self._requests = asyncio.Semaphore(0)

    async def run(self, usual: str = "push") -> None:
        ways = {"push": self._push, "on-request": self._on_request, "every": self._every}
        if (delivery := self._socket.query_params.get("delivery", usual)) not in ways:
            return await _deny(self._socket, f"There is no delivery {delivery!r}; choose {', '.join(ways)}.", 422)
        await self._socket.accept()
        try:
            async with asyncio.TaskGroup() as tasks:
                sending = tasks.create_task(ways[delivery]())
                while (await self._socket.receive())["type"] != "websocket.disconnect":
                    self._requests.release()
                sending.cancel()
        except* (WebSocketDisconnect, RuntimeError):  # A send that raced with the client's leaving.
            pass

    async def _push(self) -> None:
        async with aclosing(self._latest.follow("websocket")) as items:
            async for item in items:
                await self._send(self._encode(item))

    async def _on_request(self) -> None:
        """Nothing is sent unasked, so nothing grows old in a buffer on the way."""
        async with aclosing(self._latest.follow("request")) as items:
            while await self._requests.acquire():
                await self._send(self._encode(await anext(items)))

    async def _every(self) -> None:
        backlog = Backlog()

        def keep(item: Item | None) -> None:
            if item is not None:
                backlog.put(self._encode(item))
                self._latest.missed["websocket"] += backlog.has_overflowed

        with self._latest.listening(keep):
            while (message := await backlog.get()) is not None:
                await self._send(message)
        await self._socket.close(OVERFLOW, _OVERFLOWED)

    async def _send(self, message: Message) -> None:
        await (self._socket.send_text(message) if isinstance(message, str) else self._socket.send_bytes(message))


async def _deny(socket: WebSocket, detail: str, code: int) -> None:
    await socket.send_denial_response(JSONResponse({"detail": detail}, code))


def routes(hub: Hub) -> APIRouter:
    router = APIRouter(prefix="/v1/ws")

    @router.websocket("/map")
    async def maps(socket: WebSocket) -> None:
        await _Relay(socket, hub.packet, lambda packet: packet.map).run()

    @router.websocket("/summary")
    async def summaries(socket: WebSocket) -> None:
        await _Relay(socket, hub.packet, lambda packet: packet.summary).run()

    @router.websocket("/events")
    async def events(socket: WebSocket) -> None:
        await _Relay(socket, hub.events, lambda text: text).run("every")

    @router.websocket("/analysis/{method}")
    async def analyses(socket: WebSocket, method: str) -> None:
        if method not in hub.analyses:
            return await _deny(socket, f"{method!r} does not run by itself; add it to the setting analyses.", 404)
        await _Relay(socket, hub.analyses[method], lambda message: message).run()

    return router
