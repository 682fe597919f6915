"""Clients that share no code with the service."""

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
def mqtt_messages(port, topic="rtsource/#", keep=lambda message: message, password=None):
    """A list that fills with what arrives."""
    received = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(topic)
    client.on_message = lambda _client, _data, message: received.append(keep(message))
    if password:
        client.username_pw_set("test", password)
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


def open_inlet(name):
    (stream,) = pylsl.resolve_bypred(f'name="{name}"', timeout=60)
    inlet = pylsl.StreamInlet(stream, recover=False)
    inlet.open_stream(10)
    return inlet
