"""Publishing has a connection of its own, so that the broker's answers never queue behind readings."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessageInfo

from commonwatt_adapters.broker.client import arrives, new_client, trust
from commonwatt_adapters.configuration.config import Mqtt

WINDOW = 500


class Sender:
    def __init__(self, mqtt: Mqtt, changed: Callable[[], None], will: tuple[str, str] | None = None) -> None:
        self._changed, self.is_connected = changed, False
        self.connection = 0
        """Counts the connections that have ended."""
        # Each send that gives up leaves its window behind.
        self._client = client = new_client(mqtt.address, tls=trust(mqtt), queue=8 * WINDOW)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        if will:
            client.will_set(*will, qos=1, retain=True)

    def __enter__(self) -> Self:
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def speak_only_while(self, is_allowed: Callable[[], bool]) -> None:
        self._client.may_speak = is_allowed

    def send(self, messages: Iterable[tuple[str, str]], seconds: float, *, retain: bool) -> bool:
        """Return whether the broker has them all, giving up if it leaves one unanswered for `seconds`.

        What is not retained goes at QoS 0, so that it is not sent again when stale.
        """
        sent: deque[MQTTMessageInfo] = deque()
        for topic, text in messages:
            sent.append(self._client.publish(topic, text, qos=int(retain), retain=retain))
            if len(sent) == WINDOW and not all(arrives(sent.popleft(), seconds) for _ in range(WINDOW // 2)):
                return False
        return all(arrives(message, seconds) for message in sent)

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        self.is_connected = not reason.is_failure
        self._changed()

    def _on_disconnect(self, *_: Any) -> None:
        self.connection, self.is_connected = self.connection + 1, False
        self._changed()
