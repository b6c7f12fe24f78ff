"""A listener takes messages on topics that are nearly ours, so that a mistyped topic leaves a trace.

MQTT cannot subscribe to all topics but some. So this has a connection of its own, at QoS 0 and with no queue,
on which the known topics are dropped unread.
"""

import re
from collections.abc import Callable
from typing import Any

import structlog
from paho.mqtt.client import Client

from commonwatt.inputs.validator import INPUT_KINDS
from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.buffered_client import Packet
from commonwatt_adapters.broker.client import new_client, trust
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.broker.mutes import Mutes
from commonwatt_adapters.broker.names import misspellings, prefix
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.sources.mqtt.inbox import Unstored
from commonwatt_adapters.sources.mqtt.service_session import ServiceSession

log = structlog.get_logger()

PUBLISHED = (
    r"status|draft|health|handover|prices/(?:now|next|\d{4}-\d\d-\d\d)"
    r"|(?:member|supply)/[^/]+/(?:schedule|setpoint|account|statement)"
)
# A filter of three levels brings back what we publish for each member, which only a few make cheap.
MOST_ECHOED_MEMBERS = 200


def filters(config: Config) -> list[str]:
    """Return the topic filters that catch the likely mistakes."""
    three_levels = ["+/+/+"]
    if len(config.members) > MOST_ECHOED_MEMBERS:
        firsts = [
            *(slip for kind in INPUT_KINDS for slip in misspellings(kind)),
            "reading",
            "readings",
            "members",
        ]
        three_levels = [*(f"{first}/+/+" for first in firsts), *(f"member/+/{kind}" for kind in INPUT_KINDS)]
    ours, name = prefix(config), config.community.id
    beside = {f"commonwatt/{name.title()}/", f"commonwatt/{name.upper()}/", f"commonwatt/{name.lower()}/"}
    beside |= {f"Commonwatt/{name}/", f"/{ours}"}
    return [
        *(ours + levels for levels in ("+", "+/+", *three_levels, "+/+/+/+/#")),
        *(f"{start}meter/+" for start in sorted(beside - {ours})),
        "commonwatt/meter/+",
    ]


class StrayListener:
    def __init__(
        self, config: Config, session: ServiceSession, mutes: Mutes, clock: Clock, changed: Callable[[], None]
    ) -> None:
        self._filters, self._inbox, self._clock, self._changed = (
            filters(config),
            session.inbox,
            clock,
            changed,
        )
        ours = re.escape(prefix(config))
        self._known = re.compile(
            f"{ours}(?:(?:{'|'.join(INPUT_KINDS)})(?:/.*)?|{PUBLISHED})".encode(), re.DOTALL
        )
        # Split ingest subscribes to each meter by name, so there nobody else hears of an unknown one.
        self._meter_topic, self._session = f"{prefix(config)}meter/".encode(), session
        self._foreign = {
            topic.encode() for topic, _ in config.foreign_topics() if topic.startswith(("C", "/"))
        }
        self.is_ready = False
        """It is true once the listener has subscribed, or has tried to, as the service can do without it."""
        self._client = client = new_client(config.mqtt.address, tls=trust(config.mqtt))
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_connect_fail = client.on_disconnect = lambda *_: self._note_ready()
        client.ignores, client.mutes = self._is_known, mutes
        client.deliver_to(self._receive)

    def start(self) -> None:
        self._client.loop_start()

    def stop(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def speak_only_while(self, is_allowed: Callable[[], bool]) -> None:
        self._client.may_speak = is_allowed

    def _is_known(self, topic: bytes) -> bool:
        if topic in self._foreign:
            return True
        if self._session.is_split and (topic + b"/").startswith(self._meter_topic):
            return topic[len(self._meter_topic) :].decode(errors="replace") in self._session.sharded_meters
        return bool(self._known.fullmatch(topic))

    def _on_connect(self, client: Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if not reason.is_failure:
            client.subscribe([(each, 0) for each in self._filters])

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: Any, ____: Any) -> None:
        answers = zip(self._filters, reasons, strict=False)
        if refused := [each for each, reason in answers if reason.is_failure]:
            log.info("the broker keeps us from these topics, so a slip there leaves no trace", topics=refused)
        self._note_ready()

    def _note_ready(self) -> None:
        self.is_ready = True
        self._changed()

    def _receive(self, packets: list[Packet]) -> None:
        now, strays = self._clock.now(), [each for each in packets if not self._is_known(each.topic.encode())]
        deliveries = (Delivery(stray.topic, stray.payload, now, stray.retained) for stray in strays)
        self._inbox.put([Unstored(delivery, connection=-1, mid=0, is_wanted=True) for delivery in deliveries])
