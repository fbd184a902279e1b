"""Prints the time, topic and payload of each message."""

import sys
import time

import paho.mqtt.client as paho

port, *topics = sys.argv[1:]
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in topics])
client.on_message = lambda _client, _data, message: print(
    time.time(), message.topic, message.payload.decode(), flush=True
)
client.connect("127.0.0.1", int(port))
client.loop_forever()
