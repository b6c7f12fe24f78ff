"""Storing a batch of messages: all of them raw, and what the sound ones say."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import structlog

from commonwatt.community.community import Community
from commonwatt.metering.readings import Readings, ends, joined
from commonwatt.operations.records import Record
from commonwatt.settings import Settings
from commonwatt_adapters.gateways.switchboard import Switchboard
from commonwatt_adapters.ledger.ledger import RawMessage, SqlLedger
from commonwatt_adapters.mqtt.delivery import Delivery
from commonwatt_adapters.mqtt.incoming import Heard, Interpreter

log = structlog.get_logger()

LOGGED_PER_BATCH = 20


def prefix(community: Community) -> str:
    return f"commonwatt/{community.community.id}/"


class Intake:
    def __init__(self, community: Settings, ledger: SqlLedger, foreign: Switchboard | None = None) -> None:
        self._interpreter, self._prefix, self._ledger = Interpreter(community), prefix(community), ledger
        self._foreign, self.foreign_topics = foreign, foreign.topics if foreign else frozenset[str]()
        self.stored = self.rejected = 0

    def store(self, batch: Sequence[Delivery]) -> None:
        readings, records, raw = defaultdict(list), [], []
        for delivery in batch:
            heard = self._hear(delivery)
            # The broker may repeat an old message at any time, which must not undo a later correction.
            repeat = delivery.retained or delivery.redelivered
            for meter, some in heard.readings.items():
                readings[meter].append(self._never_seen(meter, some) if repeat else some)
            records += [record for record in heard.records if not (repeat and self._has(record))]
            topic, payload, at = delivery.topic, delivery.payload, int(delivery.received_at)
            raw.append(RawMessage(at, topic, payload, delivery.retained, heard.rejected))
        self._commit(readings, records, raw, batch[-1].received_at if batch else 0)

        rejected = [message for message in raw if message.rejected]
        self.stored, self.rejected = self.stored + len(raw), self.rejected + len(rejected)
        for message in rejected[:LOGGED_PER_BATCH]:
            log.warning("message rejected", topic=message.topic[:200], reason=message.rejected)

    def store_held(self, now: float) -> None:
        """What gateways held back to see whether more would follow."""
        self._commit(defaultdict(list), [], [], now)

    def _commit(
        self, readings: dict[str, list[Readings]], records: list[Record], raw: list[RawMessage], now: float
    ) -> None:
        for meter, some in self._foreign.due(now) if self._foreign else ():
            readings[meter].append(some)
        if readings or raw:
            self._ledger.take_in({meter: joined(parts) for meter, parts in readings.items()}, records, raw)
            if self._foreign:
                self._foreign.stored()

    def _interpret(self, delivery: Delivery) -> Heard:
        topic = delivery.topic.removeprefix(self._prefix)
        if self._foreign and topic == delivery.topic:
            if topic not in self._foreign.feeds:
                return Heard(rejected=self._foreign.hear(delivery))
            topic = self._foreign.feeds[topic]
        return self._interpreter.hear(topic, delivery.payload, delivery.received_at)

    def _hear(self, delivery: Delivery) -> Heard:
        try:
            heard = self._interpret(delivery)
        except Exception as error:  # If it stopped the batch, the broker would deliver it again for ever.
            heard = Heard(rejected=f"the payload cannot be read: {type(error).__name__}")
        if heard.rejected:  # JSON can spell half a character, which no database takes.
            return Heard(heard.readings, rejected=heard.rejected[:500].encode(errors="replace").decode())
        return heard

    def _never_seen(self, meter: str, some: Readings) -> Readings:
        known = self._ledger.readings([meter], int(some["start"].min()), int(ends(some).max()))[meter]
        seen = set(_contents(known))
        fresh: Readings = some[np.array([content not in seen for content in _contents(some)])]
        return fresh

    def _has(self, record: Record) -> bool:
        known = self._ledger.find(type(record), record.start, record.end)
        return record.model_dump_json() in (entry.record.model_dump_json() for entry in known)


def _contents(some: Readings) -> list[tuple[float, ...]]:
    energy = (some[name].tolist() for name in ("start", "seconds", "import_mwh", "export_mwh"))
    state = (np.nan_to_num(some[name], nan=np.inf).tolist() for name in ("soc", "power_kw"))
    return list(zip(*energy, *state, strict=True))
