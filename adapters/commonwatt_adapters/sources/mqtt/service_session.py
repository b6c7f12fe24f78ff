"""The service has a session of its own at the broker."""

import json
import math
import secrets
import time
from collections.abc import Callable, Sequence

import structlog
from paho.mqtt.client import MQTTMessageInfo

from commonwatt.inputs.validator import INPUT_KINDS
from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.client import arrives
from commonwatt_adapters.broker.names import prefix, session_id
from commonwatt_adapters.configuration.config import SHARDS, Config
from commonwatt_adapters.sources.mqtt.inbox import Unstored
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.session import Session
from commonwatt_adapters.sources.mqtt.shards import Handover, MeterList, Shard, by_shard, shards

log = structlog.get_logger()

MARK_SECONDS = 10
# Running parts get this long to subscribe to new meters, and then the complaint is repeated.
GRACE_SECONDS, REMIND_SECONDS = 30, 60


class ServiceSession(Session):
    """It subscribes to our own topics, and to those of gateways and feeds."""

    def __init__(self, config: Config, intake: Intake, clock: Clock, changed: Callable[[], None]) -> None:
        super().__init__(config, session_id(config), intake, clock, changed)
        self._prefix, self._filter, self._settings = prefix(config), config.mqtt.filter_for, intake.settings
        self._list_foreign_topics()
        self._client.will_set(self._prefix + "status", json.dumps({"state": "offline"}), qos=1, retain=True)

        self._meters, self._mark_topic = self._prefix + "meter/#", self._prefix + "handover"
        self._handover, parts = Handover(config, intake.ledger), config.mqtt.ingest_parts
        self.is_split = parts > 1 or bool(config.mqtt.url and self._handover.subscribed())
        self._has_meters = not (self.is_split and self._handover.is_done())
        self._mark, self._marked_at = secrets.token_hex(8).encode(), -math.inf
        self._meter_list, self._parts = MeterList(intake.ledger), parts
        self._check_meter_list_at = time.monotonic() + GRACE_SECONDS if parts > 1 else math.inf
        if self.is_split:
            self._meter_list.renew(intake.settings.meter_ids, clock.now())
        self.sharded_meters = intake.settings.meter_ids if self.is_split else frozenset()
        """The meters that the shards subscribe to by name. The listener for strays hears the others."""
        self.shards: list[Shard] = (
            shards(config, 1, 1, self._meter_list, intake, clock) if self.is_split and parts == 1 else []
        )
        """Once ingest has been split the shards hold the queues, so with no parts the service runs them."""

    def _list_foreign_topics(self) -> None:
        self._known = self._intake.foreign_topics
        self._foreign = dict.fromkeys(sorted(map(self._filter, self._known)))

    def _follow(self) -> None:
        """Subscribe to the gateways and the meters that changed settings have brought."""
        if (settings := self._intake.settings) is not self._settings:
            if self._known != self._intake.foreign_topics:
                self._list_foreign_topics()
                self._has_new_topics = True
            if self.is_split:
                self._meter_list.renew(settings.meter_ids, self._clock.now())
                for shard, meters in zip(self.shards, by_shard(settings.meter_ids), strict=False):
                    shard.listen_to(meters, self._meter_list)
                self._check_meter_list_at = time.monotonic() + GRACE_SECONDS
            self._settings = settings
        if (
            self.is_split
            and self.sharded_meters is not settings.meter_ids
            and not self._meter_list.unsubscribed()
        ):
            self.sharded_meters = settings.meter_ids

    def _topics(self) -> Sequence[str]:
        self._mark, self._marked_at = secrets.token_hex(8).encode(), -math.inf
        ours = [f"{self._prefix}{kind}/#" for kind in INPUT_KINDS]
        if not self._has_meters:
            ours.remove(self._meters)
        return [*ours, *([self._mark_topic] if self.is_split else []), *self._foreign]

    def _on_wake(self) -> None:
        self._follow()
        for shard in self.shards:
            shard.inbox.storer.wake()
        is_due = self.is_split and self.is_subscribed and time.monotonic() > self._marked_at + MARK_SECONDS
        if is_due and self._has_meters and self._handover.subscribed() == SHARDS:
            # The mark is of this connection, and comes back behind the last reading that we are sent.
            mark, self._marked_at = self._mark, time.monotonic()
            self._client.unsubscribe(self._meters)
            self._client.publish(self._mark_topic, mark, qos=1)
        if not self._has_meters and time.monotonic() > self._check_meter_list_at:
            self._check_meter_list()

    def _check_meter_list(self) -> None:
        parts = sorted({shard % self._parts + 1 for shard in self._meter_list.unsubscribed()})
        self._check_meter_list_at = time.monotonic() + REMIND_SECONDS if parts else math.inf
        if parts:
            log.error(
                "the meters have changed, and what new ones send is lost until these parts of ingest run",
                parts=[f"{part}/{self._parts}" for part in parts],
            )

    def _finish_handover(self) -> None:
        self._handover.note_done()
        self._has_meters = False
        self._client.unsubscribe(self._meters)  # A new connection may have subscribed just now.
        log.info("the meters' readings have passed to the parts of ingest")

    def _accepts(self, refused: Sequence[str]) -> bool:
        if any(topic not in self._foreign for topic in refused):
            return False
        for topic in refused:
            log.error("the broker refuses a gateway's topic, so its readings are lost", topic=topic)
        if not self._has_meters:
            self._client.unsubscribe(self._meters)  # The broker may have come back with an older session.
        self.say("online")
        return True

    def _is_wanted(self, topic: str) -> bool:
        """Return whether to store a message, as a wildcard also brings those of unlisted devices."""
        if topic.startswith(self._prefix):
            return topic != self._mark_topic
        return topic in self._known or self._filter(topic) not in self._foreign

    def _on_stored(self, batch: Sequence[Unstored]) -> None:
        super()._on_stored(batch)
        self._follow()
        if self.is_split and self._has_meters and any(p.delivery.payload == self._mark for p in batch):
            self._finish_handover()
        # The session remembers the topics of gateways that have left the configuration.
        topics = {message.delivery.topic for message in batch if message.connection >= 0}
        foreign = {self._filter(topic) for topic in topics if not topic.startswith(self._prefix)}
        if unwanted := foreign - self._foreign.keys():
            self._subscribed -= unwanted
            self._client.unsubscribe(sorted(unwanted))

    def _before_disconnect(self) -> None:
        if self.is_subscribed:
            arrives(self.say("offline"), seconds=2)

    def say(self, state: str) -> MQTTMessageInfo:
        return self._client.publish(self._prefix + "status", json.dumps({"state": state}), qos=1, retain=True)
