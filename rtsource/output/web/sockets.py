"""The websockets."""

import asyncio
from collections.abc import Awaitable, Callable

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from fastapi.responses import JSONResponse

from rtsource.output.hub import Hub, Item, Latest


def routes(hub: Hub) -> APIRouter:
    router = APIRouter(prefix="/v1/ws")

    async def relay(socket: WebSocket, latest: Latest[Item], send: Callable[[Item], Awaitable[None]]) -> None:
        async def forward() -> None:
            async for item in latest.follow("websocket"):
                await send(item)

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
        await relay(socket, hub.packet, lambda packet: socket.send_bytes(packet.map))

    @router.websocket("/summary")
    async def summaries(socket: WebSocket) -> None:
        await relay(socket, hub.packet, lambda packet: socket.send_text(packet.summary))

    @router.websocket("/analysis/{method}")
    async def analyses(socket: WebSocket, method: str) -> None:
        if method not in hub.analyses:
            detail = f"{method!r} does not run by itself; add it to the setting analyses."
            return await socket.send_denial_response(JSONResponse({"detail": detail}, 404))
        await relay(socket, hub.analyses[method], socket.send_bytes)

    return router
