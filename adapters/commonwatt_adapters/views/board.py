"""The newest plans, dispatches and bills. A large record is read once, however many ask for it."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from datetime import date, datetime
from typing import cast

from commonwatt.calendar import Day, Month, slot_start
from commonwatt.in_force import InForce
from commonwatt.markets.market import Announcement
from commonwatt.operations.ports import FOREVER, Clock
from commonwatt.operations.records import (
    AccountsUpdated,
    Dispatched,
    MonthClosed,
    PlanDrafted,
    PlanPublished,
    R,
    ReadingsStored,
    Record,
)
from commonwatt.operations.silence import silent_meters
from commonwatt.settlement.bills import Bill
from commonwatt.solver.outcome import Outcome
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.ledger.ledger import SqlLedger

RECORDS_KEPT = 12
# With more meters, the silent ones are looked for once a quarter-hour.
CHECKED_AFRESH_UP_TO = 1000


@dataclass(frozen=True)
class Plan:
    day: Day
    is_published: bool
    outcome: Outcome
    said: Announcement
    seconds: float


@dataclass(frozen=True)
class Slot:
    """A dispatch, without what it has for each member."""

    start: int
    status: str
    price: float
    figures: dict[str, float]


class Board:
    """Any thread may ask."""

    def __init__(self, in_force: InForce[Config], ledger: SqlLedger, clock: Clock) -> None:
        self._in_force, self.ledger, self.clock = in_force, ledger, clock
        self._turn = threading.Lock()
        self._records: OrderedDict[int, Record] = OrderedDict()
        self._slots: dict[date, tuple[int, list[Slot]]] = {}
        self._closed: tuple[int, dict[str, MonthClosed]] = 0, {}
        self._silent: tuple[object, tuple[str, ...]] = None, ()

    @property
    def config(self) -> Config:
        return self._in_force()

    @property
    def today(self) -> Day:
        return self.config.calendar.day_at(self.clock.now())

    @property
    def tomorrow(self) -> Day:
        return self.config.calendar.after(self.today)

    def time_of(self, instant: float) -> str:
        return f"{datetime.fromtimestamp(instant, self.config.calendar.zone):%H:%M}"

    def latest(self, kind: type[R], start: int = 0, end: int = FOREVER) -> R | None:
        newest = self.ledger.latest_id(kind, start, end)
        with self._turn:
            if newest and newest not in self._records:
                self._records[newest] = self.ledger.find(kind, start, end, after=newest - 1)[0].record
                if len(self._records) > RECORDS_KEPT:
                    self._records.popitem(last=False)
            if newest:
                self._records.move_to_end(newest)
            return cast(R | None, self._records.get(newest))

    def plan(self, day: Day) -> Plan | None:
        """The draft, until one is published."""
        found = self.latest(PlanPublished, day.start, day.end) or self.latest(PlanDrafted, day.start, day.end)
        if found is None or (found.start, found.end) != (day.start, day.end):
            return None
        return Plan(day, isinstance(found, PlanPublished), found.outcome, found.announcement, found.seconds)

    def slots(self, day: Day) -> list[Slot]:
        with self._turn:
            seen, slots = self._slots.pop(day.date, (0, []))
            for entry in self.ledger.find(Dispatched, day.start, day.end, after=seen):
                seen, dispatch = entry.id, entry.record.dispatch
                slots = [
                    *slots,
                    Slot(entry.record.start, dispatch.outcome.status, entry.record.price, dispatch.figures),
                ]
            self._slots = dict([*self._slots.items(), (day.date, (seen, slots))][-RECORDS_KEPT:])
            return slots

    def dispatch_now(self) -> Dispatched | None:
        """In the first seconds of a quarter-hour, that of the one before."""
        now = int(self.clock.now())
        return self.latest(Dispatched, now - int(self.config.timetable.dispatch_after_seconds) - 60, now + 1)

    def silent(self) -> tuple[str, ...]:
        """Return the meters that are silent now. The last dispatch may have been for other members."""
        now, is_large = int(self.clock.now()), len(self.config.by_id) > CHECKED_AFRESH_UP_TO
        version = id(self.config), slot_start(now), 0 if is_large else self.ledger.latest_id(ReadingsStored)
        if self._silent[0] != version:
            self._silent = version, silent_meters(self.config, self.ledger, slot_start(now))
        return self._silent[1]

    def running(self) -> AccountsUpdated | None:
        """The current month's."""
        return self.latest(AccountsUpdated, *self.config.calendar.span(Month.of(self.today.date)))

    def running_bill(self, member: str) -> Bill | None:
        running = self.running()
        return running.statement.members.get(member) if running else None

    def closed(self) -> dict[str, MonthClosed]:
        with self._turn:
            seen, months = self._closed
            for entry in self.ledger.find(MonthClosed, after=seen):
                seen, months = entry.id, months | {entry.record.statement.month: entry.record}
            self._closed = seen, months
            return months

    def months(self) -> list[Month]:
        """From now back to the first with a reading and a member."""
        current, first = Month.of(self.today.date), self.ledger.earliest(ReadingsStored)
        joined = min((member.joined or date.min for member in self.config.members), default=date.min)
        month = Month.of(max(self.config.calendar.day_at(first).date, joined)) if first else current
        months = {current, *map(Month.parse, self.closed())}
        while month < current:
            months.add(month)
            month = month.next
        return sorted(months, reverse=True)
