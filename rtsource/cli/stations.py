"""What `rtsource stations` says about each station on a broker."""

import asyncio
import json
from contextlib import suppress

import aiomqtt

from rtsource.errors import RtsourceError
from rtsource.output.mqtt import BrokerAddress


def report(broker: BrokerAddress, seconds: float) -> list[str]:
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        statuses = runner.run(_retained(broker, seconds))
    return [_line(name, statuses[name]) for name in sorted(statuses)] or [f"No station has a status on {broker}."]


async def _retained(broker: BrokerAddress, seconds: float) -> dict[str, bytes]:
    statuses = {}
    try:
        async with broker.client() as client:
            await client.subscribe("rtsource/+/status")
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    async for message in client.messages:
                        statuses[message.topic.value.split("/")[1]] = bytes(message.payload)
    except aiomqtt.MqttError as error:
        raise RtsourceError(f"Cannot read from {broker} ({error}); check --mqtt and the credentials.") from None
    return statuses


def _line(name: str, payload: bytes) -> str:
    try:
        status = json.loads(payload)
        if status["state"] == "offline":
            return f"{name!r}: offline"
        line = f"{status['state']}, stream {status['stream']['name']!r}, {status['rate']:.0f} maps a second"
    except (ValueError, KeyError, TypeError):
        line = "its status cannot be read"
    return f"{name!r}: {''.join(filter(str.isprintable, line))}"
