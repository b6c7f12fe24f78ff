"""Follows the ledger from a cursor, and keeps the broker's retained topics true to it."""

from commonwatt.community.community import Community
from commonwatt.operations.ports import Clock
from commonwatt.operations.records import (
    AccountsUpdated,
    Dispatched,
    Entry,
    MetersChecked,
    MonthClosed,
    PlanPublished,
    PriceFixed,
    Record,
)
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.outputs.mqtt.outgoing import ANNOUNCED, announce
from commonwatt_adapters.service.link import Link

READER = "mqtt"
ENTRIES_AT_ONCE = 100


class Publisher:
    def __init__(self, community: Community, ledger: SqlLedger, link: Link, clock: Clock) -> None:
        self._community, self._ledger, self._link, self._clock = community, ledger, link, clock
        self._restored_on = -1

    def catch_up(self) -> None:
        connection = self._link.connection
        if not self._link.online.is_set():
            return
        if connection != self._restored_on and self._send(self._standing()):
            self._restored_on = connection
        while entries := self._ledger.since(self._ledger.cursor(READER), ANNOUNCED, ENTRIES_AT_ONCE):
            if not self._send(entries):
                return
            self._ledger.advance(READER, entries[-1].id)

    def _standing(self) -> list[Entry[Record]]:
        """What was sent and still holds. A broker that was away may have forgotten it."""
        kinds: tuple[type[Record], ...] = (
            PlanPublished,
            PriceFixed,
            Dispatched,
            MetersChecked,
            AccountsUpdated,
        )
        entries = [entry for kind in kinds for entry in self._ledger.find(kind, int(self._clock.now()))]
        entries += filter(None, [self._ledger.latest(MonthClosed)])
        return [entry for entry in entries if entry.id <= self._ledger.cursor(READER)]

    def _send(self, entries: list[Entry[Record]]) -> bool:
        """An order whose time has passed is never sent."""
        records = (entry.record for entry in entries)
        current = [r for r in records if r.end > self._clock.now() or isinstance(r, MonthClosed)]
        return self._link.send(message for r in current for message in announce(r, self._community))
