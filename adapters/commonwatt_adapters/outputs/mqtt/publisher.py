"""The publisher follows the ledger from a cursor, and keeps the broker's retained topics true to it."""

import zlib
from datetime import date

from commonwatt.calendar import Month
from commonwatt.community.community import Community
from commonwatt.in_force import InForce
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
from commonwatt_adapters.outputs.mqtt.retired import retired_topics
from commonwatt_adapters.outputs.outlet import Outlet

READER = "mqtt"
# This cursor holds a checksum of the topics that were cleared, so that a restart does not clear them again.
CLEARED = "mqtt cleared"
ENTRIES_AT_ONCE = 100


class Publisher:
    def __init__(self, in_force: InForce[Community], ledger: SqlLedger, link: Outlet, clock: Clock) -> None:
        self._in_force, self._ledger, self._link, self._clock = in_force, ledger, link, clock
        self._restored_on = -1
        self._retired: set[str] = set()
        self._retired_as_of: tuple[Community, date, int] | None = None

    def catch_up(self) -> None:
        connection, community = self._link.connection, self._in_force()
        if not self._link.online.is_set() or not self._clear_retired(community):
            return
        if connection != self._restored_on and self._send(self._standing(), community):
            self._restored_on = connection
        while entries := self._ledger.since(self._ledger.cursor(READER), ANNOUNCED, ENTRIES_AT_ONCE):
            # A record may be about a member who has come since this turn began.
            if community is not self._in_force() or not self._send(entries, community):
                return
            self._ledger.advance(READER, entries[-1].id)

    def _clear_retired(self, community: Community) -> bool:
        today, closed = community.calendar.day_at(self._clock.now()).date, self._ledger.latest_id(MonthClosed)
        known = self._retired_as_of
        if known and known[0] is community and known[1:] == (today, closed):
            return True
        retired = retired_topics(community, today, self._last_closed(community))
        checksum = zlib.crc32(" ".join(sorted(retired)).encode())
        if checksum != self._ledger.cursor(CLEARED):
            if not self._link.send((topic, None) for topic in sorted(retired - self._retired)):
                return False
            self._ledger.advance(CLEARED, checksum)
        if self._retired - retired:
            self._restored_on = -1  # A member who was removed by mistake gets their topics back.
        self._retired, self._retired_as_of = retired, (community, today, closed)
        return True

    def _last_closed(self, community: Community) -> date:
        has_left = any(member.left for member in community.members)
        entry = self._ledger.latest(MonthClosed) if has_left else None
        return Month.parse(entry.record.statement.month).first if entry else date.min

    def _standing(self) -> list[Entry[Record]]:
        """Return what was sent and still holds, as a broker that was away may have forgotten it."""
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

    def _send(self, entries: list[Entry[Record]], community: Community) -> bool:
        """An order whose time has passed is never sent."""
        records = (entry.record for entry in entries)
        current = [r for r in records if r.end > self._clock.now() or isinstance(r, MonthClosed)]
        messages = (message for record in current for message in announce(record, community))
        return self._link.send(message for message in messages if message[0] not in self._retired)
