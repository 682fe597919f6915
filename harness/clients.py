"""Clients that share no code with the service."""

import socket
import threading
from contextlib import contextmanager, suppress

import msgpack
import numpy as np
import paho.mqtt.client as paho
import pylsl
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect


def decode(payload):
    message = msgpack.unpackb(payload)
    return {**message, "values": np.frombuffer(message["values"], "<f4")}


@contextmanager
def mqtt_messages(port, topic="rtsource/#", keep=lambda message: message, password=None, authority=None):
    """A list that fills with what arrives."""
    received = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(topic)
    client.on_message = lambda _client, _data, message: received.append(keep(message))
    if password:
        client.username_pw_set("reader", password)
    if authority:
        client.tls_set(str(authority))
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield received
    finally:
        client.disconnect()
        client.loop_stop()


def payloads(messages, suffix):
    return [message.payload for message in list(messages) if message.topic.endswith(suffix)]


@contextmanager
def websocket_messages(url, keep=lambda message: message, **options):
    received = []

    def listen():
        with suppress(ConnectionClosed):
            for message in connection:
                received.append(keep(message))

    with connect(url, proxy=None, max_size=None, close_timeout=1, **options) as connection:
        threading.Thread(target=listen, daemon=True).start()
        yield received


def mqtt_packet(kind, *parts):
    """Text is given its length, as MQTT's strings are."""
    body = b"".join(len(part).to_bytes(2) + part.encode() if isinstance(part, str) else part for part in parts)
    assert len(body) < 128
    return bytes([kind, len(body)]) + body


def narrow_socket(port):
    """Its small buffer fills within a frame once nobody reads it."""
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.settimeout(10)
    narrow.connect(("127.0.0.1", port))
    return narrow


def deaf_mqtt_subscriber(port, password="none"):
    """It subscribes to everything, asks for no keep-alive, and never reads again."""
    deaf = narrow_socket(port)
    deaf.sendall(mqtt_packet(0x10, "MQTT", b"\x04\xc2\0\0", f"deaf{deaf.getsockname()[1]}", "reader", password))
    assert deaf.recv(4) == b"\x20\x02\0\0"
    deaf.sendall(mqtt_packet(0x82, b"\0\1", "rtsource/#", b"\0"))
    return deaf


def deaf_websocket(port, name="map"):
    deaf = narrow_socket(port)
    headers = (
        "Upgrade: websocket",
        "Connection: Upgrade",
        "Sec-WebSocket-Version: 13",
        f"Sec-WebSocket-Key: {'A' * 22}==",
    )
    deaf.sendall("\r\n".join((f"GET /v1/ws/{name} HTTP/1.1", f"Host: 127.0.0.1:{port}", *headers, "", "")).encode())
    assert deaf.recv(12) == b"HTTP/1.1 101"
    return deaf


def open_inlet(name):
    (stream,) = pylsl.resolve_bypred(f'name="{name}"', timeout=60)
    inlet = pylsl.StreamInlet(stream, recover=False)
    inlet.open_stream(10)
    return inlet
