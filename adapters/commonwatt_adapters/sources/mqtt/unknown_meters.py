"""Readings that were rejected because nobody had their meter are taken in once somebody has."""

from collections.abc import Callable, Container, Iterator

from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.mqtt.batch import InputBatch
from commonwatt_adapters.sources.mqtt.incoming import MessageContent

# The ledger has this as the beginning of the reason, since the first release.
UNKNOWN_METER = "the configuration has no meter "
# Each batch is one transaction, for which every other writer waits.
MESSAGES_AT_ONCE = 2000


def of_meters_now_known(
    ledger: SqlLedger,
    prefix: str,
    meters: Container[str],
    interpret: Callable[[str, bytes, float], MessageContent],
) -> Iterator[tuple[InputBatch, dict[int, str | None]]]:
    """Yield the waiting messages of these meters in batches, with what is still wrong with each by its id."""
    named = {topic: topic.removeprefix(f"{prefix}meter/") for topic in ledger.rejected_topics(UNKNOWN_METER)}
    known, last = {topic: meter for topic, meter in named.items() if meter in meters}, 0
    while known and (waiting := ledger.rejected_for(UNKNOWN_METER, last, MESSAGES_AT_ONCE)):
        last, batch, verdicts = max(waiting), InputBatch(ledger), {}
        for number, message in waiting.items():
            if meter := known.get(message.topic):
                content = interpret(f"meter/{meter}", message.payload, message.received_at)
                batch.add(content, may_repeat=message.retained)
                verdicts[number] = content.rejected
        if verdicts:
            yield batch, verdicts
