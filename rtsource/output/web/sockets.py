"""The websockets."""

import asyncio
from collections.abc import Awaitable, Callable

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from rtsource.output import wire
from rtsource.output.hub import Hub


def routes(hub: Hub) -> APIRouter:
    router = APIRouter(prefix="/v1/ws")

    async def relay(socket: WebSocket, send: Callable[[wire.Packet], Awaitable[None]]) -> None:
        async def forward() -> None:
            async for packet in hub.packet.follow("websocket"):
                await send(packet)

        await socket.accept()
        try:
            async with asyncio.TaskGroup() as tasks:
                forwarding = tasks.create_task(forward())
                while (await socket.receive())["type"] != "websocket.disconnect":
                    pass
                forwarding.cancel()
        except* (WebSocketDisconnect, RuntimeError):  # A send that raced with the client's leaving.
            pass

    @router.websocket("/map")
    async def maps(socket: WebSocket) -> None:
        await relay(socket, lambda packet: socket.send_bytes(packet.map))

    @router.websocket("/summary")
    async def summaries(socket: WebSocket) -> None:
        await relay(socket, lambda packet: socket.send_text(packet.summary))

    return router
