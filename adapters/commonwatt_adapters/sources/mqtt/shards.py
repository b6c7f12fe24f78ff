"""Split ingest divides meters among a fixed number of sessions, and the sessions among processes.

A meter's session is thus the same for any number of processes, and its queue is kept while none is there.
Writers take turns at the ledger, so more than about four processes gain little.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import structlog

from commonwatt.operations.ports import Clock
from commonwatt.operations.records import MetersListed
from commonwatt_adapters.broker.names import prefix, session_id
from commonwatt_adapters.configuration.config import SHARDS, Config
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.session import Session

log = structlog.get_logger()


def shard_of(meter: str) -> int:
    """Return the number of a meter's shard. Brokers keep subscriptions by it, so it must never change."""
    return zlib.crc32(meter.encode()) % SHARDS


class _Step(NamedTuple):
    """A cursor shows every process whether a step was taken. Another stamp makes it due again."""

    ledger: SqlLedger
    name: str
    stamp: int

    def is_taken(self) -> bool:
        return self.ledger.cursor(self.name) == self.stamp

    def note(self) -> None:
        if not self.is_taken():
            self.ledger.advance(self.name, self.stamp)


class Handover:
    """It records how far the meters have passed from the service's session to the shards.

    The service lets go once every shard is subscribed. Until it has stored all that it had by then, the
    shards store nothing, or an old reading could come after its correction. A reading that both receive is
    stored twice and counts once.
    """

    def __init__(self, config: Config, ledger: SqlLedger) -> None:
        stamp = zlib.crc32(session_id(config).encode()) + 1  # Sessions under another name begin afresh.
        self._subscriptions = [_Step(ledger, f"ingest {shard}", stamp) for shard in range(SHARDS)]
        self._done = _Step(ledger, "ingest split", stamp)

    def subscribed(self) -> int:
        return sum(step.is_taken() for step in self._subscriptions)

    def is_done(self) -> bool:
        return self._done.is_taken()

    def note_subscribed(self, shard: int) -> None:
        self._subscriptions[shard].note()

    def note_done(self) -> None:
        self._done.note()


class MeterList:
    """It records the meters that the service has listed, and which shards have subscribed to them."""

    def __init__(self, ledger: SqlLedger) -> None:
        self._ledger = ledger
        self._read()

    @property
    def is_stale(self) -> bool:
        return self._ledger.latest_id(MetersListed) != self._entry

    def renew(self, meters: Iterable[str], now: float) -> None:
        if self.meters != (ours := tuple(sorted(meters))):
            self._ledger.append(MetersListed(start=int(now), end=int(now) + 1, meters=ours))
            self._read()

    def unsubscribed(self) -> list[int]:
        return [shard for shard, step in enumerate(self._subscriptions) if not step.is_taken()]

    def note_subscribed(self, shard: int) -> None:
        self._subscriptions[shard].note()

    def _read(self) -> None:
        listed = self._ledger.latest(MetersListed)
        self._entry, self.meters = (listed.id, listed.record.meters) if listed else (0, ())
        self._subscriptions = [
            _Step(self._ledger, f"ingest {shard} meters", zlib.crc32("/".join(meters).encode()))
            for shard, meters in enumerate(by_shard(self.meters))
        ]


class Shard(Session):
    def __init__(
        self,
        config: Config,
        number: int,
        meters: Sequence[str],
        meter_list: MeterList,
        intake: Intake,
        clock: Clock,
    ) -> None:
        super().__init__(config, f"{session_id(config)}-meters-{number}", intake, clock)
        self._number, self._handover = number, Handover(config, intake.ledger)
        self._prefix, self._own = prefix(config), list[str]()
        self.inbox.is_held = True
        self.listen_to(meters, meter_list)

    def listen_to(self, meters: Sequence[str], meter_list: MeterList) -> None:
        """Subscribe to these meters, and then say so in the list."""
        # Retained messages come before the last answer to a subscription.
        self.inbox.capacity += max(len(meters) - len(self._own), 0)
        self._own = [f"{self._prefix}meter/{meter}" for meter in meters]
        self._has_new_topics = True
        self._meter_list: MeterList | None = meter_list

    def _topics(self) -> Sequence[str]:
        return self._own

    def _on_wake(self) -> None:
        if self.inbox.is_held:
            self.inbox.is_held = not self._handover.is_done()
        if self.inbox.is_held and self.is_subscribed:
            self._handover.note_subscribed(self._number)
        if (
            self._meter_list
            and self.is_subscribed
            and self._subscribed.issuperset(self._own)
            and not self._unanswered
        ):
            self._meter_list.note_subscribed(self._number)
            self._meter_list = None


def shards(
    config: Config, part: int, parts: int, meter_list: MeterList, intake: Intake, clock: Clock
) -> list[Shard]:
    """Return the sessions that one part of ingest runs. Parts count from 1."""
    meters = by_shard({*intake.settings.meter_ids, *meter_list.meters})
    return [Shard(config, n, meters[n], meter_list, intake, clock) for n in range(part - 1, SHARDS, parts)]


def by_shard(meters: Iterable[str]) -> list[list[str]]:
    divided: list[list[str]] = [[] for _ in range(SHARDS)]
    for meter in sorted(meters):
        divided[shard_of(meter)].append(meter)
    return divided
