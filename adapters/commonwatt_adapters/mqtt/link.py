"""The daemon's connection to the broker. A message is acknowledged only once it is in the ledger."""

import json
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage

from commonwatt.operations.ports import Clock
from commonwatt_adapters.config import Config, without_login
from commonwatt_adapters.mqtt.client import new_client, trust
from commonwatt_adapters.mqtt.delivery import Delivery
from commonwatt_adapters.mqtt.guard import session_id
from commonwatt_adapters.mqtt.incoming import TOPICS
from commonwatt_adapters.mqtt.intake import Intake, prefix
from commonwatt_adapters.worker import Worker

log = structlog.get_logger()

BATCH = 2000
SEND_SECONDS = 30


class Link:
    def __init__(self, config: Config, intake: Intake, clock: Clock) -> None:
        self._prefix, self._intake, self._clock = prefix(config), intake, clock
        self._broker = without_login(config.mqtt.address)
        self._waiting: deque[tuple[int, int, int, Delivery]] = deque()
        self._connected_at, self._storing = 0.0, threading.Lock()
        self._filter = config.mqtt.filter_for
        self._foreign = dict.fromkeys(sorted(map(self._filter, intake.foreign_topics)))
        self._acknowledging, self._complained = threading.Lock(), False
        self.online = threading.Event()
        self.connection = 0
        """Counts the connections that have ended."""

        self._client = client = new_client(config.mqtt.address, session_id(config), trust(config.mqtt))
        client.will_set(self._prefix + "status", json.dumps({"state": "offline"}), qos=1, retain=True)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message

    def __enter__(self) -> Self:
        self.storer = Worker("intake", self._store)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self.storer.stop()
        if self._storing.acquire(blocking=False):
            try:
                self._intake.store_held(math.inf)
            except Exception:
                log.exception("the gateways' last readings were not stored")
        self.send([("status", {"state": "offline"})], seconds=2)
        self.online.clear()
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, messages: Iterable[tuple[str, object]], seconds: float = SEND_SECONDS) -> bool:
        """Retained, and true once the broker has them all."""
        if not self.online.is_set():
            return False
        return self._all_arrive([self._publish(topic, payload) for topic, payload in messages], seconds)

    def tell(
        self, messages: Iterable[tuple[str, str]], seconds: float = SEND_SECONDS, *, retain: bool = False
    ) -> bool:
        """On foreign topics. What is not retained goes at QoS 0, so that it is not sent again when stale."""
        if not self.online.is_set():
            return False
        sent = [self._client.publish(topic, text, qos=int(retain), retain=retain) for topic, text in messages]
        return self._all_arrive(sent, seconds)

    def _all_arrive(self, sent: list[Any], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        with suppress(RuntimeError, ValueError):  # How paho says that the connection is gone.
            for message in sent:
                message.wait_for_publish(max(deadline - time.monotonic(), 0.001))
            return all(message.is_published() for message in sent)
        return False

    def _publish(self, topic: str, payload: object) -> Any:
        return self._client.publish(self._prefix + topic, json.dumps(payload), qos=1, retain=True)

    def _store(self) -> None:
        with self._storing:
            self._store_waiting()
            now = self._clock.now()
            if not self._waiting:
                self._intake.store_held(now)

    def _store_waiting(self) -> None:
        """If the ledger fails, the batch stays in line for the next tick."""
        while count := min(len(self._waiting), BATCH):
            batch = [self._waiting[n] for n in range(count)]
            deliveries = [each[3] for each in batch if not self._is_a_strangers(each[3].topic)]
            self._intake.store(deliveries)
            with self._acknowledging:
                for connection, mid, qos, _ in batch:
                    self._waiting.popleft()
                    # Ids start again with each connection, so an old one would acknowledge a new message.
                    if connection == self.connection:
                        self._client.ack(mid, qos)
            # The session remembers the topics of gateways that have left the configuration.
            foreign = {self._filter(d.topic) for d in deliveries if not d.topic.startswith(self._prefix)}
            if unwanted := foreign - self._foreign.keys():
                self._client.unsubscribe(sorted(unwanted))

    def _is_a_strangers(self, topic: str) -> bool:
        """A wildcard also brings the messages of devices that are not in the configuration."""
        is_known = topic.startswith(self._prefix) or topic in self._intake.foreign_topics
        return not is_known and self._filter(topic) in self._foreign

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        flags = bool(message.retain), bool(message.dup)
        delivery = Delivery(
            _topic(message), bytes(message.payload), self._clock.now(), *flags, self._connected_at
        )
        self._waiting.append((self.connection, message.mid, message.qos, delivery))
        self.storer.wake()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._complain(str(reason))
            return
        self._connected_at = self._clock.now()
        ours = [f"{self._prefix}{topic}/#" for topic in TOPICS]
        client.subscribe([(topic, 1) for topic in (*ours, *self._foreign)])

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: Any, ____: Any) -> None:
        if any(reason.is_failure for reason in reasons[: len(TOPICS)]):
            log.error("the broker refuses our subscriptions; check its access rules", broker=self._broker)
            return
        for topic, reason in zip(self._foreign, reasons[len(TOPICS) :], strict=False):
            if reason.is_failure:
                log.error("the broker refuses a gateway's topic, so its readings are lost", topic=topic)
        self._publish("status", {"state": "online"})
        self._complained = False
        self.online.set()
        log.info("connected", broker=self._broker, topics=self._prefix + "#")

    def _on_connect_fail(self, *_: Any) -> None:
        self._complain("it cannot be reached; commonwatt check says why")

    def _on_disconnect(self, *_: Any) -> None:
        with self._acknowledging:
            self.connection += 1
        if self.online.is_set():
            self.online.clear()
            self._complain("the connection was lost")

    def _complain(self, cause: str) -> None:
        if not self._complained:
            log.warning("no broker; trying again until there is", broker=self._broker, cause=cause)
        self._complained = True


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return "(not UTF-8)"
