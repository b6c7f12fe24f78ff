"""This paho client only counts, as the yardstick of ingest: python bare_client.py PORT MESSAGES

It prints a line at the first message and another at the last. With no messages it only subscribes.
"""

import sys

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

port, expected, counted = int(sys.argv[1]), int(sys.argv[2]), 0


def count(*_):
    global counted
    counted += 1
    if counted in (1, expected):
        print(counted, flush=True)


client = Client(CallbackAPIVersion.VERSION2, client_id="bare", clean_session=False)
client.on_message, client.on_subscribe = count, lambda *_: print(0, flush=True)
client.connect("127.0.0.1", port)
if not expected:
    client.subscribe("commonwatt/elm/meter/#", 1)
client.loop_forever()
