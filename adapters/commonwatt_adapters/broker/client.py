"""A paho client is set up here for a broker's address."""

import socket
import ssl
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import SplitResult, unquote

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from commonwatt.schema import Refused
from commonwatt_adapters.broker.buffered_client import BufferedClient
from commonwatt_adapters.configuration.config import Mqtt, without_login

KEEPALIVE_SECONDS = 30


def trust(mqtt: Mqtt) -> ssl.SSLContext | None:
    """Return the TLS context for the broker, or None to trust the system's own authorities."""
    if mqtt.cert_file:  # This is our own child on this machine, whose certificate bears its public name.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context
    try:
        return ssl.create_default_context(cafile=mqtt.ca_file) if mqtt.ca_file else None
    except OSError as error:
        cause = "it holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise Refused(f"mqtt.ca_file: cannot use {mqtt.ca_file}: {cause}") from None


def new_client(
    address: SplitResult,
    session: str = "",
    tls: ssl.SSLContext | None = None,
    queue: int = 0,
    keepalive: int = KEEPALIVE_SECONDS,
) -> BufferedClient:
    """Return a client that connects on `loop_start`.

    With a `session`, the broker keeps each message until it is acknowledged. With a `queue` the client sends
    at once, and refuses to leave more than so many messages unanswered.
    """
    client = BufferedClient(
        CallbackAPIVersion.VERSION2,
        client_id=session,
        clean_session=not session,
        protocol=MQTTProtocolVersion.MQTTv311,
        manual_ack=bool(session),
    )
    # An exception in a callback would end the network thread, and nobody would know.
    client.suppress_exceptions = True
    client.on_socket_open = lambda _, __, opened: _send_at_once(opened)
    client.max_inflight_messages_set(0 if queue else 200)
    client.max_queued_messages_set(queue)
    client.reconnect_delay_set(1, 10)
    if address.username:
        client.username_pw_set(unquote(address.username), unquote(address.password or ""))
    if address.scheme == "mqtts":
        client.tls_set_context(tls)
    port = address.port or (8883 if address.scheme == "mqtts" else 1883)
    client.connect_async(address.hostname or "", port, keepalive)
    return client


def try_broker(address: SplitResult, tls: ssl.SSLContext | None = None) -> None:
    """Connect once or say why that fails, under a new id so that a running service keeps its session."""
    client, answered, answers = new_client(address, tls=tls), threading.Event(), []

    def on_connect(_: Client, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        answers.append(reason)
        answered.set()

    client.on_connect = on_connect
    try:
        client.reconnect()
    except ssl.SSLCertVerificationError as error:
        cause = f"{error.verify_message}; if a private authority signed it, name that in mqtt.ca_file"
        raise Refused(
            f"mqtt.url: {without_login(address)} has a certificate we do not trust: {cause}"
        ) from None
    except OSError as error:
        raise Refused(f"mqtt.url: cannot reach {without_login(address)}: {error.strerror or error}") from None
    client.loop_start()
    answered.wait(5)
    client.disconnect()
    client.loop_stop()
    if not answers or answers[0].is_failure:
        cause = answers[0] if answers else "no answer in MQTT"
        raise Refused(f"mqtt.url: {without_login(address)} does not let us in: {cause}")


def arrives(message: MQTTMessageInfo, seconds: float) -> bool:
    """Wait for the broker to take a message that was published, and return whether it did."""
    with suppress(RuntimeError, ValueError):  # paho raises these if the connection is gone or its queue full.
        message.wait_for_publish(seconds)
        return message.is_published()
    return False


def _send_at_once(opened: Any) -> None:
    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
