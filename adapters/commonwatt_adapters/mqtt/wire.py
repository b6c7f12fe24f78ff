"""paho with fewer system calls.

It makes four to read a message and two to acknowledge one. After each, a thread that is busy with a plan
keeps the interpreter for 5 ms, which would hold ingest to some dozens of messages a second.
"""

import struct
from collections.abc import Callable, Sequence
from io import BytesIO

from paho.mqtt.client import Client
from paho.mqtt.enums import MessageType, MQTTErrorCode

CHUNK_BYTES = 2**17
_PUBACK = struct.Struct("!BBH")
_PING = bytes([MessageType.PINGREQ, 0])


class BufferedClient(Client):
    _chunk, _chunk_bytes = BytesIO(), 0
    may_speak: Callable[[], bool] = staticmethod(lambda: True)
    """Asked at the socket, since paho queues, resends and reconnects by itself."""

    def reconnect(self) -> MQTTErrorCode:
        if not self.may_speak():
            raise ConnectionAbortedError
        self._chunk, self._chunk_bytes = BytesIO(), 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """The socket will not tell of what has been taken from it, so all of that is handled."""
        code = super().loop_read()
        while not code and self._chunk.tell() < self._chunk_bytes:
            code = super().loop_read()
        return code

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
        if data := self._chunk.read(bufsize):
            return data
        if self._chunk_bytes:  # A turn for sending, which a flood would otherwise never leave.
            self._chunk, self._chunk_bytes = BytesIO(), 0
            raise BlockingIOError
        data = super()._sock_recv(max(bufsize, CHUNK_BYTES))
        self._chunk, self._chunk_bytes = BytesIO(data), len(data)
        return self._chunk.read(bufsize)
