"""This paho client reads, parses and acknowledges messages in bulk.

paho makes four system calls to read a message and two to acknowledge one. After each, a thread that is busy
with a plan keeps the interpreter for its whole turn, which would hold ingest to some hundred messages a
second. Its parser also takes about as long over a message as we do to validate and store it.

paho has no public way to work in bulk, so this overrides private methods. Its version is capped for that
reason, and `tests/mqtt/test_buffered_client.py` holds what is taken for granted.
"""

import struct
import time
from collections.abc import Callable, Container, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MessageType, MQTTErrorCode

from commonwatt_adapters.broker.mutes import Mutes

log = structlog.get_logger()

CHUNK_BYTES = 2**17
_PUBACK = struct.Struct("!BBH")
_PING = bytes([MessageType.PINGREQ, 0])
_PUBLISH = MessageType.PUBLISH.value
# These are the flags in the first byte of a PUBLISH packet.
_DUP, _QOS_2, _QOS_1, _RETAIN = 8, 4, 2, 1


class Packet(NamedTuple):
    """This is a message as it came over the connection."""

    topic: str
    payload: bytes
    mid: int
    """The id by which it is acknowledged, or 0 at QoS 0."""
    retained: bool
    redelivered: bool


class BufferedClient(Client):
    _chunk, _chunk_bytes, _bytes_to_drop = BytesIO(), 0, 0
    _receive: Callable[[list[Packet]], None] | None = None
    mutes: Mutes | None = None
    may_speak: Callable[[], bool] = staticmethod(lambda: True)
    """It is asked at the socket, since paho queues, resends and reconnects by itself."""
    unacknowledged: Container[int] = ()
    """The ids of messages that wait to be acknowledged. The broker's copies of these are dropped unread."""
    ignores: Callable[[bytes], bool] | None = None
    """It says by its topic whether a message is dropped unread. One that spans two reads may get through."""
    on_turn: Callable[[], object] = staticmethod(lambda: None)
    """It is called after each look at the socket, which is at least once a second."""

    def deliver_to(self, receive: Callable[[list[Packet]], None]) -> None:
        """Hand all messages to `receive`, in order and many at a time. Acknowledging is left to `ack_all`."""

        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            topic, flags = _text(message._topic), (bool(message.retain), bool(message.dup))
            receive([Packet(topic, bytes(message.payload), message.mid, *flags)])

        self._receive, self.on_message = receive, on_message

    def reconnect(self) -> MQTTErrorCode:
        if not self.may_speak():
            raise ConnectionAbortedError
        self._chunk, self._chunk_bytes, self._bytes_to_drop = BytesIO(), 0, 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Handle the whole chunk, as the socket will not tell of what has been taken from it."""
        code = super().loop_read()
        while not code and self._chunk.tell() < self._chunk_bytes:
            code = super().loop_read()
        return code

    def loop_misc(self) -> MQTTErrorCode:
        self.on_turn()
        return super().loop_misc()

    def ack_all(self, mids: Sequence[int]) -> None:
        """Acknowledge these messages at QoS 1 with one write."""
        if mids:
            kind = MessageType.PUBACK.value
            self._packet_queue(kind, b"".join([_PUBACK.pack(kind, 2, mid) for mid in mids]), mids[-1], 1)

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if buf != _PING and not self.may_speak():
            raise ConnectionAbortedError
        return super()._sock_send(buf)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._chunk_bytes:
            data = super()._sock_recv(max(bufsize, CHUNK_BYTES, min(self._bytes_to_drop, 8 * CHUNK_BYTES)))
            if not data:
                return data
            self._chunk, self._chunk_bytes = BytesIO(data), len(data)
            self._skip_to(self._bytes_to_drop)
        if not self._in_packet["command"] and (self._receive or self.ignores or self.mutes):
            self._take_messages()
        if data := self._chunk.read(bufsize):
            return data
        # This leaves a turn for sending, which a flood would otherwise never do.
        self._chunk, self._chunk_bytes = BytesIO(), 0
        raise BlockingIOError

    def _take_messages(self) -> None:
        """Drop or deliver the messages that come next in the chunk, up to a packet that is left to paho.

        paho gets the chunk's last message, which may be incomplete, and so knows that the broker is alive.
        """
        data, at = self._chunk.getvalue(), self._chunk.tell()
        mutes = self.mutes if self.mutes and self.mutes.topics else None
        now, packets, dropped = time.monotonic(), [], []
        while at < len(data) and (head := _publish_at(data, at)):
            flags, (topic, mid, payload_at, end) = data[at], head
            if flags & _DUP and mid in self.unacknowledged:
                pass
            elif (self.ignores and self.ignores(topic)) or (mutes and mutes.drops(topic, end - at, now)):
                dropped += [mid] if mid else []
            elif self._receive and end < len(data):
                retained, redelivered = flags & _RETAIN != 0, flags & _DUP != 0
                packets.append(Packet(_text(topic), data[payload_at:end], mid, retained, redelivered))
            else:
                break
            at = end
        self.ack_all(dropped)
        if at > self._chunk.tell():
            self._skip_to(at)
        if packets and self._receive:
            try:
                self._receive(packets)
            except Exception:  # It would end the connection's thread.
                log.exception("messages were not taken", messages=len(packets))

    def _skip_to(self, place: int) -> None:
        self._chunk.seek(min(place, self._chunk_bytes))
        self._bytes_to_drop = max(place - self._chunk_bytes, 0)


def _publish_at(data: bytes, at: int) -> tuple[bytes, int, int, int] | None:
    """Return the topic, the id or 0, and the start and the end of the payload of a message at QoS 0 or 1.

    Return None for any other packet, and for one whose head is not all here.
    """
    if data[at] & (0xF0 | _QOS_2) != _PUBLISH:
        return None
    has_id, length, shift = data[at] & _QOS_1, 0, 0
    try:
        while data[at := at + 1] & 0x80:
            length, shift = length | (data[at] & 0x7F) << shift, shift + 7
        length |= data[at] << shift
        after_topic = at + 3 + (data[at + 1] << 8 | data[at + 2])
        mid = data[after_topic] << 8 | data[after_topic + 1] if has_id else 0
    except IndexError:
        return None
    payload_at, end = after_topic + (2 if has_id else 0), at + 1 + length
    is_sound = after_topic <= len(data) and payload_at <= end
    return (data[at + 3 : after_topic], mid, payload_at, end) if is_sound else None


def _text(topic: bytes) -> str:
    try:
        return topic.decode()
    except UnicodeDecodeError:
        return "(not UTF-8)"
