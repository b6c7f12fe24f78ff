"""Each quarter-hour, this lane fixes the price if it is open, dispatches, and updates the accounts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import structlog

from commonwatt.by_id import SeriesTable, stacked
from commonwatt.calendar import SLOT_SECONDS, Day, Month, iso, slot_start
from commonwatt.forecasting.forecast import usual_kw
from commonwatt.forecasting.history import families
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.grid_limits import within_grid_limits
from commonwatt.markets.market import Announcement, Dispatch, Market
from commonwatt.metering.community_sums import community_sums
from commonwatt.metering.facts import Facts
from commonwatt.operations.archive import published_plan
from commonwatt.operations.billing import DayAccount, estimate_day, statement_of, sum_by_market
from commonwatt.operations.bounding import Bounding
from commonwatt.operations.day_market import assignment
from commonwatt.operations.lane import Job, Lane
from commonwatt.operations.plan_costs import plan_costs_on
from commonwatt.operations.ports import SolverLost
from commonwatt.operations.records import (
    AccountsUpdated,
    BidReceived,
    CommunityChanged,
    DaySettled,
    Dispatched,
    ForecastsMade,
    MetersChecked,
    Missed,
    PlanPublished,
    PriceFixed,
    SeriesReceived,
)
from commonwatt.operations.silence import silent_meters
from commonwatt.schema import Floats
from commonwatt.solver.embargo import solver_embargo

log = structlog.get_logger()

# With more meters than this, work that only refines a result is left out, so that set-points are on time.
LARGE_COMMUNITY_METERS = 1000
PRICING_TRIES = 3

# After this the fallback's orders go out, while most of the slot is still to come.
PATIENCE_SECONDS = 180
# After a change to the community, a new meter's earlier readings get this long to be taken in.
AFTER_CHANGE_SECONDS = 5


@dataclass(frozen=True)
class DispatchDay:
    """All of a day's dispatches share these inputs and one warm solver."""

    day: Day
    usual_kw: Mapping[str, Floats]
    announcement: Announcement
    dispatch: Callable[[Outlook], Dispatch]


class Intraday(Lane):
    _today: DispatchDay | None = None
    _earlier_days: tuple[object, list[DayAccount]] = (None, [])

    @cached_property
    def _bounding(self) -> Bounding:
        return Bounding(self.archive)

    def due(self, now: float) -> Iterator[Job]:
        start = slot_start(now)
        yield from self._price_jobs(start, now)
        yield from self._slot_jobs(start, now)
        yield from self._price_jobs(start + SLOT_SECONDS, now)

    def _price_jobs(self, start: int, now: float) -> Iterator[Job]:
        """After downtime, the slot under way gets its price late."""
        day = self.settings.calendar.day_at(start)
        market, planned = self.archive.market_on(day)
        notice = market.notice_seconds
        if planned is None or notice is None or now < start - notice:
            return
        if isinstance(market, Market) and not self.ledger.has(PriceFixed, start):
            yield Job("price", start, partial(self.fix_price, market, day, start))

    def _slot_jobs(self, start: int, now: float) -> Iterator[Job]:
        day = self.settings.calendar.day_at(now)
        if now < start + self.settings.timetable.dispatch_after_seconds:
            return
        is_planned = self.ledger.has(PlanPublished, day.start)
        if not (is_planned or assignment(self.ledger, day)):
            return
        facts = cache(partial(self.archive.facts, day))
        if is_planned and not self.ledger.has(Dispatched, start):
            yield Job("dispatch", start, partial(self.dispatch, facts(), day.slot(now)))
        if not is_planned and not self.ledger.has(MetersChecked, start):
            yield Job("meters", start, partial(self.check_meters, start))
        if self._lacks_accounts(start, now):
            yield Job("accounts", start, partial(self.update_accounts, facts(), start))

    def _lacks_accounts(self, start: int, now: float) -> bool:
        """A change to the community brings new accounts, so that an added member need not wait for theirs."""
        accounts = self.ledger.latest_id(AccountsUpdated, start, start + 1)
        return accounts <= self.ledger.latest_id(CommunityChanged, 0, int(now) - AFTER_CHANGE_SECONDS)

    def fix_price(self, market: Market[Any, Any], day: Day, start: int) -> None:
        """Fix a slot's price, and find it anew if a bid or forecast that will count arrives meanwhile."""
        end, is_large = start + SLOT_SECONDS, len(self.settings.by_id) > LARGE_COMMUNITY_METERS
        for _ in range(1 if is_large else PRICING_TRIES):
            seen, facts = self.ledger.newest(), self.archive.facts(day)
            outlook = self._bounding.outlook(facts, self._prepare(facts).usual_kw, day.slot(start)).outlook
            price = market.fix_price(outlook)
            if all(self.ledger.latest_id(kind, start, end) <= seen for kind in (BidReceived, SeriesReceived)):
                break
        self.announce(PriceFixed(start=start, end=end, price=price))

    def dispatch(self, facts: Facts, slot: int) -> None:
        began, start = self.clock.stopwatch(), facts.day.instant(slot)
        today, last = self._prepare(facts), self._last_slot()
        coupons, sell_price = today.announcement.coupons, today.announcement.sell_price
        outlook, bounds = self._bounding.outlook(facts, today.usual_kw, slot)
        outlook = replace(outlook, plan_costs=plan_costs_on(self.archive, facts.day, start))
        record = Dispatched(
            start=start,
            end=start + SLOT_SECONDS,
            dispatch=_with_notes(self._watched(today, outlook), bounds),
            price=facts.fixed_prices.get(slot, today.announcement.price[slot]),
            sell_price=None if sell_price is None else sell_price[slot],
            coupon=None if coupons is None else coupons[slot],
            zones={name: (z.price[slot], z.coupons[slot]) for name, z in today.announcement.zones.items()},
            silent=silent_meters(self.settings, self.ledger, start),
            seconds=self.clock.stopwatch() - began,
        )
        missed = []
        if last and last.end < start:
            missed = [Missed(job="dispatch", start=last.end, end=start)]
            log.warning("quarter-hours went without dispatch", since=iso(last.end), until=iso(start))
        if self.announce(*missed, record):
            _log_dispatch(record)
            _log_silence(record, last)

    def check_meters(self, start: int) -> None:
        """Record the silent meters of a slot that has no dispatch to list them."""
        last, silent = self._last_slot(), silent_meters(self.settings, self.ledger, start)
        if self.announce(record := MetersChecked(start=start, end=start + SLOT_SECONDS, silent=silent)):
            _log_silence(record, last)

    def update_accounts(self, facts: Facts, start: int) -> None:
        accounts = [*self._earlier_in_month(facts.day), estimate_day(self.archive, facts, start)]
        statement = statement_of(Month.of(facts.day.date), self.settings, accounts, start)
        metered = community_sums(facts)
        self.ledger.append(
            AccountsUpdated(start=start, end=start + SLOT_SECONDS, statement=statement, metered=metered)
        )

    def _last_slot(self) -> Dispatched | MetersChecked | None:
        """Return the record of the last slot that was run, under either kind of market."""
        found = self.ledger.latest(Dispatched), self.ledger.latest(MetersChecked)
        return max((entry.record for entry in found if entry), key=lambda record: record.end, default=None)

    def _watched(self, today: DispatchDay, outlook: Outlook) -> Dispatch:
        slot = iso(today.day.instant(outlook.elapsed))
        try:
            return self.watch("dispatch", slot, PATIENCE_SECONDS, partial(today.dispatch, outlook))
        except SolverLost as reason:
            self._today = None  # The lost thread keeps the warm solver.
            with solver_embargo(str(reason)):
                return self._prepare(outlook.facts).dispatch(outlook)

    def _prepare(self, facts: Facts) -> DispatchDay:
        day = facts.day
        if self._today is None or self._today.day != day:
            market, planned = self.archive.market_on(day)
            published = published_plan(self.ledger, day)
            if planned is None or published is None or not isinstance(market, Market):
                raise LookupError(f"the plan of {day.date} was made for another time zone")
            usual = self._usual_kw(facts)
            dispatch = market.dispatcher(within_grid_limits(planned, self.settings.mechanism))
            self._today = DispatchDay(day, usual, published.announcement, dispatch)
        return self._today

    def _usual_kw(self, facts: Facts) -> Mapping[str, Floats]:
        """Forecast afresh from the evening's readings, unless so many meters would delay the set-points."""
        day, is_large = facts.day, len(self.settings.by_id) > LARGE_COMMUNITY_METERS
        if is_large and (made := self.ledger.latest(ForecastsMade, day.start, day.end)):
            names = [name for names in families(self.settings).values() for name in names]
            return SeriesTable(names, stacked(made.record.kw["own"], names, day.slots))
        return usual_kw(self.archive.histories(facts, day.start))

    def _earlier_in_month(self, today: Day) -> list[DayAccount]:
        """Return the accounts of the month before today, with estimates for days that are not settled."""
        version = today.date, self.ledger.latest_id(DaySettled)
        if self._earlier_days[0] != version:
            days = self.settings.calendar.days(today.date.replace(day=1), today.date)[:-1]
            self._earlier_days = version, sum_by_market(self._accounts_of(days))
        return self._earlier_days[1]

    def _accounts_of(self, days: list[Day]) -> Iterator[DayAccount]:
        unsettled = [day for day in days if not self.ledger.latest_id(DaySettled, day.start, day.end)]
        estimated = (estimate_day(self.archive, f, f.day.end) for f in self.archive.facts_of(unsettled))
        for day in days:
            if day not in unsettled and (settled := self.ledger.latest(DaySettled, day.start, day.end)):
                yield DayAccount(self.archive.market_on(day)[0], settled.record.account)
            else:
                yield next(estimated)


def _with_notes(dispatch: Dispatch, notes: tuple[str, ...]) -> Dispatch:
    outcome = dispatch.outcome.model_copy(update={"notes": (*dispatch.outcome.notes, *notes)})
    return dispatch.model_copy(update={"outcome": outcome})


def _log_dispatch(record: Dispatched) -> None:
    outcome = record.dispatch.outcome
    if outcome.status == "degraded":
        log.warning(
            "dispatch degraded", slot=iso(record.start), notes=[*map(str, outcome.shortfalls), *outcome.notes]
        )
    else:
        log.info("dispatched", slot=iso(record.start), orders=len(record.dispatch.orders))


def _log_silence(record: Dispatched | MetersChecked, last: Dispatched | MetersChecked | None) -> None:
    if record.silent and record.silent != (last.silent if last else ()):
        log.warning("meters are silent", count=len(record.silent), meters=list(record.silent[:50]))
