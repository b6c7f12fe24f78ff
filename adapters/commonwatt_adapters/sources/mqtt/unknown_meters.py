"""Readings that were rejected because nobody had their meter are taken in once somebody has."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

from commonwatt.metering.readings import Readings, joined
from commonwatt.operations.records import Record
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.mqtt.future_readings import kept_aside
from commonwatt_adapters.sources.mqtt.incoming import Heard
from commonwatt_adapters.sources.mqtt.repeats import without_repeats

# The ledger has this as the beginning of the reason, since the first release.
UNKNOWN_METER = "the configuration has no meter "
# Each batch is one transaction, for which every other writer waits.
MESSAGES_AT_ONCE = 2000


class Reheard(NamedTuple):
    readings: dict[str, Readings]
    records: list[Record]
    verdicts: dict[int, str | None]
    """By the id of each message, what is still wrong with it."""


def reheard(
    ledger: SqlLedger, prefix: str, meters: Container[str], hear: Callable[[str, bytes, float], Heard]
) -> Iterator[Reheard]:
    """Yield the waiting messages of these meters in their order, in batches."""
    named = {topic: topic.removeprefix(f"{prefix}meter/") for topic in ledger.rejected_topics(UNKNOWN_METER)}
    known, last = {topic: meter for topic, meter in named.items() if meter in meters}, 0
    while known and (waiting := ledger.rejected_for(UNKNOWN_METER, last, MESSAGES_AT_ONCE)):
        last, batch = max(waiting), Reheard({}, [], {})
        parts, repeated = defaultdict[str, list[Readings]](list), defaultdict[str, set[int]](set)
        for number, message in waiting.items():
            if meter := known.get(message.topic):
                heard = hear(f"meter/{meter}", message.payload, message.received_at)
                batch.verdicts[number] = heard.rejected
                batch.records.extend(kept_aside(meter, some) for some in (heard.early or {}).values())
                for some in heard.readings.values():
                    if message.retained:
                        repeated[meter].add(len(parts[meter]))
                    parts[meter].append(some)
        for meter, fresh in (parts | without_repeats(ledger, parts, repeated)).items():
            batch.readings[meter] = joined(fresh)
        if batch.verdicts:
            yield batch
