"""Ten maps' peaks over MQTT, without rtsource. Usage: paho_subscriber.py [PORT]"""

import json
import sys

import msgpack
import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

positions, shown = [], []


def on_message(client, userdata, message):
    if message.topic.endswith("/source-space"):
        positions[:] = json.loads(message.payload)["positions"]
        client.subscribe("rtsource/default/map")
    elif len(shown) < 10:
        frame = msgpack.unpackb(message.payload)
        shown.append(frame["seq"])
        print(frame["seq"], positions[np.nanargmax(np.frombuffer(frame["values"], "<f4"))])
    else:
        client.disconnect()


client = Client(CallbackAPIVersion.VERSION2)
client.on_message = on_message
client.connect("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 1883)
client.subscribe("rtsource/default/source-space")
client.loop_forever()
