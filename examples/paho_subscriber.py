"""Ten maps' peaks over MQTT, without rtsource. Usage: paho_subscriber.py [PORT]"""

import json
import sys

import msgpack
import numpy as np
from paho.mqtt import subscribe

port = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
space = json.loads(subscribe.simple("rtsource/default/source-space", hostname="127.0.0.1", port=port).payload)

for message in subscribe.simple("rtsource/default/map", hostname="127.0.0.1", port=port, msg_count=10):
    frame = msgpack.unpackb(message.payload)
    values = np.frombuffer(frame["values"], "<f4")
    print(frame["seq"], space["positions"][np.nanargmax(values)])
