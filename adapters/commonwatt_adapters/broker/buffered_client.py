"""paho with fewer system calls.

It makes four to read a message and two to acknowledge one. After each, a thread that is busy with a plan
keeps the interpreter for its whole turn, which would hold ingest to some hundred messages a second.

paho has no public way to read or acknowledge in bulk, so this overrides private methods. Its version is
capped for that reason, and `tests/mqtt/test_buffered_client.py` holds what is taken for granted.
"""

import struct
import time
from collections.abc import Callable, Container, Sequence
from io import BytesIO

from paho.mqtt.client import Client
from paho.mqtt.enums import MessageType, MQTTErrorCode

from commonwatt_adapters.broker.mutes import Mutes

CHUNK_BYTES = 2**17
_PUBACK = struct.Struct("!BBH")
_PING = bytes([MessageType.PINGREQ, 0])
_DUP = 0x08


class BufferedClient(Client):
    _chunk, _chunk_bytes, _bytes_to_drop = BytesIO(), 0, 0
    mutes: Mutes | None = None
    may_speak: Callable[[], bool] = staticmethod(lambda: True)
    """Asked at the socket, since paho queues, resends and reconnects by itself."""
    in_hand: Container[int] = ()
    """The ids of messages that wait to be acknowledged. The broker's copies of these are dropped unread."""
    ignores: Callable[[bytes], bool] | None = None
    """Says by its topic whether a message is dropped unread. One that spans two reads may get through."""
    on_turn: Callable[[], object] = staticmethod(lambda: None)
    """Called after each look at the socket, which is at least once a second."""

    def reconnect(self) -> MQTTErrorCode:
        if not self.may_speak():
            raise ConnectionAbortedError
        self._chunk, self._chunk_bytes, self._bytes_to_drop = BytesIO(), 0, 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """The socket will not tell of what has been taken from it, so all of that is handled."""
        code = super().loop_read()
        while not code and self._chunk.tell() < self._chunk_bytes:
            code = super().loop_read()
        return code

    def loop_misc(self) -> MQTTErrorCode:
        self.on_turn()
        return super().loop_misc()

    def ack_all(self, mids: Sequence[int]) -> None:
        """For messages at QoS 1."""
        if mids:
            packets = b"".join([_PUBACK.pack(MessageType.PUBACK, 2, mid) for mid in mids])
            self._packet_queue(MessageType.PUBACK, packets, mids[-1], 1)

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
            self._drop_up_to(self._bytes_to_drop)
        if not self._in_packet["command"]:
            self._drop_unwanted()
        if data := self._chunk.read(bufsize):
            return data
        # A turn for sending, which a flood would otherwise never leave.
        self._chunk, self._chunk_bytes = BytesIO(), 0
        raise BlockingIOError

    def _drop_unwanted(self) -> None:
        """Between two packets. paho takes longer over one than the broker does, and would fall behind."""
        data, at = self._chunk.getvalue(), self._chunk.tell()
        mutes = self.mutes if self.mutes and self.mutes.topics else None
        if at == len(data) or not (mutes or self.ignores or data[at] & _DUP):
            return
        now, mids = time.monotonic(), []
        while at < len(data) and (head := _publish_at(data, at)):
            topic, mid, end = head
            is_copy = data[at] & _DUP and mid in self.in_hand
            is_ignored = self.ignores and self.ignores(topic)
            if not (is_copy or is_ignored or (mutes and mutes.drops(topic, end - at, now))):
                break
            at = end
            if mid and not is_copy:
                mids.append(mid)
        self.ack_all(mids)
        if at > self._chunk.tell():
            self._drop_up_to(at)

    def _drop_up_to(self, place: int) -> None:
        self._chunk.seek(min(place, self._chunk_bytes))
        self._bytes_to_drop = max(place - self._chunk_bytes, 0)


def _publish_at(data: bytes, at: int) -> tuple[bytes, int, int] | None:
    """The topic, the id or 0, and the packet's end. None for another kind, or if its head is not all here."""
    if data[at] & 0xF0 != MessageType.PUBLISH:
        return None
    has_id, length, shift = data[at] & 0x06, 0, 0
    try:
        while data[at := at + 1] & 0x80:
            length, shift = length | (data[at] & 0x7F) << shift, shift + 7
        length |= data[at] << shift
        after_topic = at + 3 + (data[at + 1] << 8 | data[at + 2])
        mid = data[after_topic] << 8 | data[after_topic + 1] if has_id else 0
    except IndexError:
        return None
    return (data[at + 3 : after_topic], mid, at + 1 + length) if after_topic <= len(data) else None
