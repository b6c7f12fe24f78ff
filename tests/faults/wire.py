"""Loopback proxies that can be cut, and a record of what passes between the daemon and its broker."""

import json
import socket
import threading
from collections import defaultdict
from contextlib import suppress
from datetime import datetime

from commonwatt_adapters.host.sockets import LOOPBACK
from tests.faults.street import SLOT

PUBLISH, PUBACK = 3, 4


class Proxy:
    def __init__(self, target_port, listen_in=None):
        """`listen_in` gives, for each connection, what is shown the bytes going out and coming back."""
        self._target, self._listen_in = target_port, listen_in or (lambda: (len, len))
        self._server, self._open = socket.create_server((LOOPBACK, 0)), set()
        self.port, self.refusing, self.bytes_left, self.cuts = self._server.getsockname()[1], False, None, 0
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for each in list(self._open):
            _end(each)

    def close(self):
        _end(self._server)
        self._server.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._server.accept()[0]], daemon=True).start()

    def _serve(self, near):
        with near, suppress(OSError), socket.create_connection((LOOPBACK, self._target)) as far:
            self._open.add(near)
            if not self.refusing:
                out, back = self._listen_in()
                answers = threading.Thread(target=self._pump, args=(far, near, back), daemon=True)
                answers.start()
                self._pump(near, far, out)
                answers.join()
            self._open.discard(near)

    def _pump(self, source, sink, show):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                show(data)
                if (left := self.bytes_left) is not None:
                    if len(data) > left:
                        self.bytes_left, self.cuts = None, self.cuts + 1
                        sink.sendall(data[:left])
                        break
                    self.bytes_left = left - len(data)
                sink.sendall(data)
        _end(source)
        _end(sink)


def _end(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class Wire:
    """Mosquitto's acknowledgement is not durable, so only the daemon's counts. That shows only here."""

    def __init__(self):
        self.acknowledged, self.published = set(), defaultdict(list)
        self.dispatched, self.times_online = {}, 0
        self.orders, self.scheduled_kw = {}, {}
        """Both are by device and start of the slot. A household goes by its member's id."""

    def listen_in(self):
        delivered = {}

        def from_broker(kind, flags, body):
            if kind == PUBLISH:
                _, number, payload = _message(flags, body)
                delivered[number] = payload

        def from_daemon(kind, flags, body):
            if kind == PUBACK and body in delivered:
                self.acknowledged.add(delivered.pop(body))
            elif kind == PUBLISH:
                topic, _, payload = _message(flags, body)
                if payload:  # An empty one clears a retained topic.
                    self._hear(topic.removeprefix("commonwatt/elm/"), json.loads(payload))

        return _packets(from_daemon), _packets(from_broker)

    def _hear(self, topic, said):
        self.published[topic].append(said)
        self.times_online += said == {"state": "online"}
        if topic == "health":
            self.dispatched[said["start"]] = said
        elif topic.endswith("/setpoint"):
            owner, start = topic.split("/")[1], instant(said["start"])
            own = said if topic.startswith("supply/") else said.get("household")
            orders = said.get("assets", {}) | ({owner: own} if own else {})
            self.orders.update({(device, start): order for device, order in orders.items()})
        elif topic.endswith("/schedule"):
            for device, series in said.get("assets", {topic.split("/")[1]: said["power_kw"]}).items():
                self.scheduled_kw.update({(device, start): kw for start, kw in by_slot(said, series).items()})


def instant(text):
    return int(datetime.fromisoformat(text).timestamp())


def by_slot(said, series):
    """Return a series of a message by the start of each slot."""
    return {instant(said["start"]) + n * SLOT: value for n, value in enumerate(series)}


def _packets(handle):
    """MQTT 3.1.1, section 2.2: a byte of type and flags, then a length in groups of seven bits."""
    buffer = bytearray()

    def show(data):
        buffer.extend(data)
        while head := next((n + 1 for n in range(1, min(len(buffer), 5)) if buffer[n] < 128), 0):
            end = head + sum((byte & 127) << 7 * n for n, byte in enumerate(buffer[1:head]))
            if len(buffer) < end:
                return
            handle(buffer[0] >> 4, buffer[0] & 15, bytes(buffer[head:end]))
            del buffer[:end]

    return show


def _message(flags, body):
    topic_end = 2 + int.from_bytes(body[:2])
    payload_start = topic_end + (2 if flags & 6 else 0)
    return body[2:topic_end].decode(), body[topic_end:payload_start], body[payload_start:]
