"""The board has the newest plans, dispatches and bills. A large record is read once, however many ask."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import date, datetime
from typing import TypeVar

from commonwatt.calendar import Day, Month, slot_start
from commonwatt.community.members import Member
from commonwatt.in_force import Derived, InForce
from commonwatt.markets.market import Announcement
from commonwatt.operations.archive import published_plan
from commonwatt.operations.day_market import is_steered
from commonwatt.operations.ports import FOREVER, Clock
from commonwatt.operations.records import (
    AccountsUpdated,
    Dispatched,
    MetersChecked,
    MonthClosed,
    PlanDrafted,
    PlanPublished,
    PlanRecord,
    R,
    ReadingsStored,
)
from commonwatt.operations.silence import silent_meters
from commonwatt.settlement.bills import Bill
from commonwatt.settlement.statement import Statement
from commonwatt.solver.outcome import Outcome
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.views.cache import VersionedCache

T = TypeVar("T")

RECORDS_KEPT, RESULTS_KEPT = 12, 10
# With more meters, the silent ones are looked for once a quarter-hour.
LARGE_COMMUNITY_METERS = 1000


@dataclass(frozen=True)
class PlanView:
    day: Day
    is_published: bool
    outcome: Outcome
    announcement: Announcement
    seconds: float


@dataclass(frozen=True)
class DispatchSummary:
    """This is a dispatch without what it has for each member."""

    start: int
    status: str
    price: float
    figures: dict[str, float]


class Board:
    """The board may be used from any thread."""

    def __init__(self, in_force: InForce[Config], ledger: SqlLedger, clock: Clock) -> None:
        self._in_force, self.ledger, self.clock = in_force, ledger, clock
        self._lock = threading.Lock()
        self._records = VersionedCache(RECORDS_KEPT)
        self._results = Derived(in_force, lambda _: VersionedCache(RESULTS_KEPT))
        self._slots: dict[date, tuple[int, list[DispatchSummary]]] = {}
        self._closed: tuple[int, dict[str, MonthClosed]] = 0, {}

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

    def cached(self, key: Hashable, version: object, compute: Callable[[], T]) -> T:
        """Return a result that is computed again only when its version or the configuration changes."""
        return self._results().get(key, version, compute)

    def latest(self, kind: type[R], start: int = 0, end: int = FOREVER) -> R | None:
        if not (newest := self.ledger.latest_id(kind, start, end)):
            return None
        return self._records.get(
            newest, None, lambda: self.ledger.find(kind, start, end, after=newest - 1)[0].record
        )

    def is_steered(self, day: Day) -> bool:
        """Tell whether the day is to have a plan and set-points, which a market that only bills has not."""
        return is_steered(self.config, self.ledger, day)

    def plan(self, day: Day) -> PlanView | None:
        """Return the day's published plan, or its draft until there is one."""
        version = [self.ledger.latest_id(kind, day.start, day.end) for kind in (PlanPublished, PlanDrafted)]
        if not any(version):
            return None
        return self.cached(("plan", day.date), version, lambda: self._read_plan(day))

    def _read_plan(self, day: Day) -> PlanView | None:
        found: PlanRecord | None = published_plan(self.ledger, day)
        if found is None and self.is_steered(day):
            found = self.latest(PlanDrafted, day.start, day.end)
        if found is None or (found.start, found.end) != (day.start, day.end):
            return None
        return PlanView(
            day, isinstance(found, PlanPublished), found.outcome, found.announcement, found.seconds
        )

    def slots(self, day: Day) -> list[DispatchSummary]:
        with self._lock:
            seen, slots = self._slots.pop(day.date, (0, []))
            for entry in self.ledger.find(Dispatched, day.start, day.end, after=seen):
                seen, dispatch = entry.id, entry.record.dispatch
                slots = [
                    *slots,
                    DispatchSummary(
                        entry.record.start, dispatch.outcome.status, entry.record.price, dispatch.figures
                    ),
                ]
            self._slots = dict([*self._slots.items(), (day.date, (seen, slots))][-RECORDS_KEPT:])
            return slots

    def dispatch_now(self) -> Dispatched | None:
        """Return the current dispatch, which in the first seconds of a quarter-hour is the one before."""
        return self.latest(Dispatched, *self._just_now())

    def is_live(self) -> bool:
        """Tell whether the service has run the current quarter-hour, and so has been hearing the meters."""
        return any(self.ledger.latest_id(kind, *self._just_now()) for kind in (Dispatched, MetersChecked))

    def _just_now(self) -> tuple[int, int]:
        now = int(self.clock.now())
        return now - int(self.config.timetable.dispatch_after_seconds) - 60, now + 1

    def silent(self) -> tuple[str, ...]:
        """Return the meters that are silent now. The last dispatch may have been for other members."""
        start, is_large = slot_start(self.clock.now()), len(self.config.by_id) > LARGE_COMMUNITY_METERS
        version = start, 0 if is_large else self.ledger.latest_id(ReadingsStored)
        return self.cached("silent", version, lambda: silent_meters(self.config, self.ledger, start))

    def running(self) -> AccountsUpdated | None:
        """Return the running accounts of the current month."""
        return self.latest(AccountsUpdated, *self.config.calendar.span(Month.of(self.today.date)))

    def running_bill(self, member: str) -> Bill | None:
        running = self.running()
        return running.statement.members.get(member) if running else None

    def closed(self) -> dict[str, MonthClosed]:
        with self._lock:
            seen, months = self._closed
            for entry in self.ledger.find(MonthClosed, after=seen):
                seen, months = entry.id, months | {entry.record.statement.month: entry.record}
            self._closed = seen, months
            return months

    def statements_of(self, member: str) -> list[Statement]:
        """Return the closed months that have a bill for this member, the newest first."""
        statements = (record.statement for _, record in sorted(self.closed().items(), reverse=True))
        return [statement for statement in statements if member in statement.members]

    def member(self, name: str) -> Member | None:
        """Return a member whom the configuration has, even if only for their last bills."""
        found = self.config.by_id.get(name)
        return found if isinstance(found, Member) else None

    def is_removed(self, name: str) -> bool:
        return name in self.config.removed or self.member(name) is None

    def former_member(self, name: str) -> Member | None:
        """Return the id and name of someone who is known only from the statements of closed months."""
        if not (statements := self.statements_of(name)):
            return None
        listed = self.closed()[statements[0].month].terms["members"]
        return Member(id=name, name=next((each["name"] for each in listed if each["id"] == name), None))

    def months(self) -> list[Month]:
        """Return the months from this one back to the first that has a reading and a member."""
        current, first = Month.of(self.today.date), self.ledger.earliest(ReadingsStored)
        joined = min((member.joined or date.min for member in self.config.members), default=date.min)
        month = Month.of(max(self.config.calendar.day_at(first).date, joined)) if first else current
        months = {current, *map(Month.parse, self.closed())}
        while month < current:
            months.add(month)
            month = month.next
        return sorted(months, reverse=True)
