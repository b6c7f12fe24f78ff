"""A persistent session at the broker passes its messages to the ledger."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import structlog
from paho.mqtt.client import Client

from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.buffered_client import Packet
from commonwatt_adapters.broker.client import KEEPALIVE_SECONDS, new_client, trust
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.broker.embedded import ACK_WAIT_SECONDS, PATIENCE_SECONDS
from commonwatt_adapters.configuration.config import Config, without_login
from commonwatt_adapters.sources.mqtt.inbox import CROWD, REFILL_SECONDS, Inbox, Unstored
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.lag import Lag

log = structlog.get_logger()

TOPICS_AT_ONCE = 500


class Session:
    """A subclass says what it subscribes to, and what follows from that."""

    def __init__(
        self,
        config: Config,
        name: str,
        intake: Intake,
        clock: Clock,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        mqtt = config.mqtt
        self._broker, self._clock, self._changed = without_login(mqtt.address), clock, changed
        self._acknowledging, self._has_warned, self._connected_at = threading.Lock(), False, 0.0
        self._unanswered: dict[int | None, Sequence[str]] = {}
        self._refused: list[str] = []
        self.inbox, self.is_subscribed = Inbox(intake, clock, self._on_wake, self._on_stored), False
        self._intake, self._subscribed, self._has_new_topics = intake, set[str](), False
        self.connection = 0
        """The number of connections that have ended."""

        self._lag, self._unacknowledged = Lag(), set[int]()
        self._is_embedded, self._gather_until = not mqtt.url, math.inf
        intake.lags.append(self._lag)

        # The embedded broker keeps nothing at QoS 0, so it must not hang up while we are stopped.
        keepalive = PATIENCE_SECONDS if self._is_embedded else KEEPALIVE_SECONDS
        self._client = client = new_client(mqtt.address, name, trust(mqtt), keepalive=keepalive)
        client.unacknowledged, client.on_turn = self._unacknowledged, self._on_turn
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.mutes = intake.mutes
        client.deliver_to(self._receive)

    def __enter__(self) -> Self:
        self.inbox.open()
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self.inbox.close(self._is_more_expected)
        self._before_disconnect()
        self._has_warned = True
        self._client.disconnect()
        self._client.loop_stop()

    def _is_more_expected(self) -> bool:
        """Return whether we stop in the middle of the broker's queue, which then goes on coming."""
        if not self._lag.is_behind:
            return False
        time.sleep(REFILL_SECONDS)
        return self.inbox.has_turned_away or not self._client.is_connected()

    def speak_only_while(self, is_allowed: Callable[[], bool]) -> None:
        self._client.may_speak = is_allowed

    def _topics(self) -> Sequence[str]:
        raise NotImplementedError

    def _accepts(self, refused: Sequence[str]) -> bool:
        """Return whether the session is of use without these topics."""
        return not refused

    def _is_wanted(self, topic: str) -> bool:
        return True

    def _on_wake(self) -> None:
        """Do the work of a tick that may have to wait for the ledger."""

    def _before_disconnect(self) -> None:
        """Publish any last message, while the connection still stands."""

    def _on_stored(self, batch: Sequence[Unstored]) -> None:
        with self._acknowledging:
            # Ids start again with each connection, so an old one would acknowledge a new message.
            mids = [each.mid for each in batch if each.mid and each.connection == self.connection]
            self._unacknowledged.difference_update(mids)
            self._client.ack_all(mids)
        self._intake.trim(self._intake.settings.keep_messages.mb * 2**20)

    def _receive(self, packets: list[Packet]) -> None:
        now = self._clock.now()  # Before the lag, so that a pause between the two makes no message look new.
        is_queue = len(packets) >= CROWD or any(packet.redelivered for packet in packets)
        waited, messages = self._lag.measure(is_queue or self.inbox.is_crowded), []
        for topic, payload, mid, retained, redelivered in packets:
            if redelivered and mid in self._unacknowledged:
                continue
            if mid:
                self._unacknowledged.add(mid)
            delivery = Delivery(topic, payload, now, retained, redelivered, self._connected_at, waited)
            messages.append(Unstored(delivery, self.connection, mid, self._is_wanted(topic)))
        self.inbox.put(messages)

    def _on_turn(self) -> None:
        is_gathering = self._gather_until < math.inf
        self._lag.measure(is_gathering or self.inbox.is_crowded or not self._client.is_connected())
        if time.monotonic() > self._gather_until:
            self._gather_until = math.inf
            self.inbox.put_in_order()
        if self._has_new_topics and self.is_subscribed:
            self._subscribe()

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        if reason.is_failure:
            self._warn_once(str(reason))
            return
        self._connected_at, self._unanswered, self._refused = self._clock.now(), {}, []
        self._lag.connect()
        if self._is_embedded and self.connection:
            # It sends new messages at once, and those that the last connection lost only as their time is up.
            self.inbox.gather()
            self._gather_until = time.monotonic() + ACK_WAIT_SECONDS + 0.5
        self._subscribed = set()
        self._subscribe()

    def _subscribe(self) -> None:
        """Ask for the topics that this connection has not asked for. Only the client's thread may."""
        client, self._has_new_topics = self._client, False
        topics = [topic for topic in self._topics() if topic not in self._subscribed]
        self._subscribed.update(topics)
        for at in range(0, len(topics), TOPICS_AT_ONCE):
            some = topics[at : at + TOPICS_AT_ONCE]
            self._unanswered[client.subscribe([(topic, 1) for topic in some])[1]] = some
        self._check_answers()

    def _on_subscribe(self, _: Client, __: Any, mid: int, reasons: Any, ___: Any) -> None:
        answers = zip(self._unanswered.pop(mid), reasons, strict=False)
        self._refused += [topic for topic, reason in answers if reason.is_failure]
        self._check_answers()

    def _check_answers(self) -> None:
        if self._unanswered:
            return
        if not self._accepts(self._refused):
            log.error("the broker refuses our subscriptions; check its access rules", broker=self._broker)
            return
        self._has_warned, self.is_subscribed = False, True
        self._changed()

    def _on_connect_fail(self, *_: Any) -> None:
        self._warn_once("it cannot be reached; commonwatt check says why")

    def _on_disconnect(self, *_: Any) -> None:
        with self._acknowledging:
            self.connection += 1
            self._unacknowledged.clear()
        self._lag.measure(is_crowded=True)
        if self.is_subscribed:
            self.is_subscribed = False
            self._changed()
            self._warn_once("the connection was lost")

    def _warn_once(self, cause: str) -> None:
        if not self._has_warned:
            log.warning("no broker; trying again until there is", broker=self._broker, cause=cause)
        self._has_warned = True
