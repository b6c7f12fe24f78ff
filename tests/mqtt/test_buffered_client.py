"""What `BufferedClient` takes for granted in paho's private methods."""

import inspect
import socket

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from commonwatt_adapters.broker.buffered_client import BufferedClient, Packet

CHANGED = "paho has changed what broker/buffered_client.py rests on"
CONNACK = b"\x20\x02\x00\x00"


def publish(mid):
    return b"\x32\x06\x00\x01t" + bytes([0, mid]) + b"x"


def read_until(client, is_done):
    assert any(client.loop(0.5) or is_done() for _ in range(10)), CHANGED


@pytest.fixture
def connection():
    """A client without a thread, and the broker's end of its socket."""
    client = BufferedClient(CallbackAPIVersion.VERSION2, "elm", clean_session=False, manual_ack=True)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client.connect(*listener.getsockname())
        broker = listener.accept()[0]
    with broker, client.socket():
        broker.settimeout(5)
        broker.recv(1000)
        broker.sendall(CONNACK)
        client.loop(5)
        yield client, broker


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("_sock_recv", ["bufsize"]),
        ("_sock_send", ["buf"]),
        ("_packet_queue", ["command", "packet", "mid", "qos", "info"]),
        ("loop_read", ["max_packets"]),
        ("reconnect", []),
    ],
)
def test_paho_has_the_methods_that_are_overridden_or_called(name, parameters):
    assert hasattr(Client, name), CHANGED
    assert list(inspect.signature(getattr(Client, name)).parameters)[1:] == parameters, CHANGED


def test_one_read_of_the_socket_brings_every_whole_packet_and_paho_shows_a_begun_one(connection):
    (client, broker), heard = connection, []
    client.on_message = lambda _, __, message: heard.append(message.mid)
    assert not client._in_packet["command"], CHANGED
    broker.sendall(publish(1) + publish(2) + publish(3)[:4])
    read_until(client, lambda: heard)
    assert heard == [1, 2] and client._in_packet["command"], CHANGED
    broker.sendall(publish(3)[4:])
    read_until(client, lambda: len(heard) == 3)
    assert heard == [1, 2, 3] and not client._in_packet["command"], CHANGED


def encoded(packet):
    topic = packet.topic.encode()
    body = len(topic).to_bytes(2) + topic + (packet.mid.to_bytes(2) if packet.mid else b"") + packet.payload
    length = bytes([len(body) & 0x7F | 0x80, len(body) >> 7] if len(body) > 127 else [len(body)])
    return bytes([0x30 | 8 * packet.redelivered | 2 * bool(packet.mid) | packet.retained]) + length + body


topics, payloads = st.text("aü/", min_size=1), st.binary() | st.just(b"0" * 300)
packets = st.builds(Packet, topics, payloads, st.integers(1, 2**16 - 1), st.booleans(), st.booleans())
packets |= st.builds(Packet, topics, payloads, st.just(0), st.booleans(), st.just(False))


@settings(max_examples=50, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(packets, min_size=1), st.integers(1, 500))
def test_messages_come_whole_and_in_order_wherever_the_reads_end(connection, monkeypatch, sent, size):
    (client, broker), heard = connection, []
    monkeypatch.setattr("commonwatt_adapters.broker.buffered_client.CHUNK_BYTES", size)
    client.deliver_to(heard.extend)
    stream = b"".join(map(encoded, sent))
    broker.sendall(stream)
    assert any(client.loop(5) or len(heard) >= len(sent) for _ in stream) and heard == sent, CHANGED


def test_acknowledgements_go_out_as_one_packet_each_and_only_when_given(connection):
    (client, broker), heard = connection, []
    client.on_message = lambda _, __, message: heard.append(message.mid)
    broker.sendall(publish(1) + publish(2) + publish(3))
    read_until(client, lambda: heard)
    client.ack_all([2, 3])
    assert broker.recv(1000) == b"\x40\x02\x00\x02\x40\x02\x00\x03", CHANGED


def test_a_client_that_may_not_speak_closes_its_socket_with_nothing_said(connection):
    client, broker = connection
    client.may_speak = lambda: False
    client.ack_all([1])
    assert broker.recv(1000) == b"", CHANGED
