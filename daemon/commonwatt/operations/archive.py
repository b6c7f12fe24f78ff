"""The archive reads the ledger as days."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, cast

import numpy as np

from commonwatt.assets.ev.settings import cars_among
from commonwatt.assets.ev.stays import stays_on
from commonwatt.assets.state import Orders, Stay
from commonwatt.calendar import SLOT_SECONDS, Day
from commonwatt.community.bids import Bid
from commonwatt.community.members import LIMITS
from commonwatt.executor import Executor, run_serially
from commonwatt.forecasting.average import HISTORY_DAYS
from commonwatt.forecasting.history import History, histories
from commonwatt.markets.market import BillingMarket, Market, MarketDay, Planned
from commonwatt.metering.facts import Facts
from commonwatt.operations.day_market import recorded_market, unplanned_market
from commonwatt.operations.energy.cache import MOST_METER_DAYS, CachedDays
from commonwatt.operations.energy.reader import EnergyReader, MeteredDay
from commonwatt.operations.fixed_prices import FixedPrices
from commonwatt.operations.ports import Ledger
from commonwatt.operations.received_series import series_on
from commonwatt.operations.records import (
    BidReceived,
    Dispatched,
    OutageReceived,
    PlanPublished,
)
from commonwatt.operations.sessions import reported_visits
from commonwatt.rules import CURRENT_RULES, Rules
from commonwatt.schema import Flags, Floats
from commonwatt.settings import Settings

REMEMBERED_DAYS = 2 * HISTORY_DAYS
# Today's, tomorrow's and one more.
FEWEST_PLANS = 3


class Archive:
    """An archive belongs to one thread."""

    def __init__(self, settings: Settings, ledger: Ledger, executor: Executor = run_serially) -> None:
        self.settings, self.ledger, self.executor = settings, ledger, executor
        self.reader, self._cars = EnergyReader(settings, ledger, executor), cars_among(settings.stores)
        self._metered = CachedDays(self.reader, REMEMBERED_DAYS)
        self._orders: dict[date, tuple[int, dict[str, Floats]]] = {}
        self._prices: dict[date, FixedPrices] = {}
        self._plans: dict[date, tuple[Market[Any, Any], Planned[Any, Any]]] = {}

    def as_of(self, entry: int) -> "Archive":
        return Archive(self.settings, self.ledger.as_of(entry), self.executor)

    def facts(self, day: Day) -> Facts:
        """Return a day's facts. Its energy is cached until a reading changes it."""
        return self._facts(self._metered.on(day))

    def billed_facts(self, days: Sequence[Day]) -> Iterator[Facts]:
        """Read days afresh and with estimates, so that bills never depend on when a day was looked at."""
        return map(self._facts, self.reader.read(days, estimate=True))

    def _facts(self, metered: MeteredDay) -> Facts:
        """Facts do not depend on the market, since a day may be under another than today's."""
        day = metered.day
        fixed = self._fixed_prices(day)
        series = series_on(self.ledger, day, fixed)
        return Facts(
            community=self.settings,
            day=day,
            energy=metered.energy,
            soc=metered.soc,
            stays=self._stays(day),
            signals=series["signal"],
            received_kw=series["forecast"],
            orders=self._orders_on(day),
            out=self._outages(day),
            envelopes={limit: series[limit] for limit in LIMITS},
            bids=self._bids(day, fixed),
            quarantined_kw=metered.quarantined_kw,
            fixed_prices=dict(fixed.by_slot),
        )

    def market_on(self, day: Day) -> tuple[BillingMarket, Planned[Any, Any] | None]:
        """A day that was published under another market than today's is run and billed under that one."""
        if day.date not in self._plans:
            if (published := published_plan(self.ledger, day, self.settings.rules)) is None:
                return unplanned_market(self.settings, self.ledger, day), None
            most_days = MOST_METER_DAYS // max(len(published.forecast_kw), 1)
            _remember(self._plans, day.date, self._revive(published), max(most_days, FEWEST_PLANS))
        return self._plans[day.date]

    def facts_of(self, days: Sequence[Day]) -> Iterator[Facts]:
        """Yield the facts of each day. Days that are too large to be remembered are read a few at a time."""
        if len(days) * len(self.settings.by_id) <= MOST_METER_DAYS:
            return map(self.facts, days)
        return map(self._facts, self.reader.read(days))

    def weeks_before(self, day: Day) -> list[Day]:
        return [self.settings.calendar.after(day, -back) for back in range(HISTORY_DAYS, 0, -1)]

    def histories(self, facts: Facts, now: float) -> list[History]:
        """Return what a day is forecast from. A large community's take gigabytes."""
        weeks = self.weeks_before(facts.day)
        return histories(facts, self.facts_of(weeks), now, weeks[0].date)

    def _revive(self, record: PlanPublished) -> tuple[Market[Any, Any], Planned[Any, Any]]:
        market = cast(Market[Any, Any], recorded_market(self.settings, record.market))
        return market, Planned(record.case.read(market.case_type), record.plan.read(market.plan_type))

    def _bids(self, day: Day, fixed: FixedPrices) -> dict[str, tuple[Bid | None, ...]]:
        """A bid holds in every slot whose middle it covers."""
        bids: dict[str, list[Bid | None]] = defaultdict(lambda: [None] * day.slots)
        for entry in self.ledger.find(BidReceived, day.start, day.end):
            said = entry.record
            edges = max(said.start, fixed.open_since(entry.id)), said.end
            first, stop = (day.slot(edge + SLOT_SECONDS // 2 - 1) for edge in edges)
            for slot in range(max(first, 0), min(stop, day.slots)):
                bids[said.member][slot] = said.curve
        return {member: tuple(curves) for member, curves in bids.items()}

    def _fixed_prices(self, day: Day) -> FixedPrices:
        fixed = self._prices.get(day.date) or FixedPrices(day, self.settings.rules)
        fixed.catch_up(self.ledger)
        _remember(self._prices, day.date, fixed)
        return fixed

    def _stays(self, day: Day) -> dict[str, tuple[Stay, ...]]:
        calendar, rules = self.settings.calendar, self.settings.rules
        cars = [car for car in self._cars if car.holds_on(day.date)]
        reports = reported_visits(self.ledger, day, cars, rules)
        stays = {car.id: stays_on(day, car, reports[car.id], calendar, rules) for car in cars}
        return {car.id: stays.get(car.id, ()) for car in self._cars}

    def _outages(self, day: Day) -> dict[str, Flags]:
        """In each slot, the last word holds."""
        out: dict[str, Flags] = {}
        can_trip = self.settings.supply or self.settings.network
        for entry in self.ledger.find(OutageReceived, day.start, day.end) if can_trip else ():
            said, slots = entry.record, np.arange(day.slots)
            is_out = (slots <= day.slot(said.until - 1)) & (said.until > said.start)
            out[said.asset] = np.where(slots >= day.slot(said.start), is_out, out.get(said.asset, False))
        return {name: flags for name, flags in out.items() if flags.any()}

    def _orders_on(self, day: Day) -> dict[str, Orders]:
        seen, tables = self._orders.get(day.date, (0, {}))
        for entry in self.ledger.find(Dispatched, day.start, day.end, after=seen):
            seen, slot = entry.id, day.slot(entry.record.start)
            for name, order in entry.record.dispatch.orders.items():
                if name not in tables:
                    tables[name] = np.full((3, day.slots), np.nan)
                tables[name][:, slot] = order.power_kw, order.idle_kw, order.reference_kw
        _remember(self._orders, day.date, (seen, tables))
        return {name: Orders(*table.copy()) for name, table in tables.items()}


class MarketDays(Sequence[MarketDay[Any, Any]]):
    """These are days as the configured market sees them. Each is read when it is asked for."""

    def __init__(self, archive: Archive, days: Sequence[Day]) -> None:
        self._archive, self._days = archive, days

    def __len__(self) -> int:
        return len(self._days)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return MarketDays(self._archive, self._days[which])
        return next(iter(MarketDays(self._archive, [self._days[which]])))

    def __iter__(self) -> Iterator[MarketDay[Any, Any]]:
        for facts in self._archive.facts_of(self._days):
            market, planned = self._archive.market_on(facts.day)
            yield MarketDay(facts, planned if market is self._archive.settings.mechanism else None)

    def __reversed__(self) -> Iterator[MarketDay[Any, Any]]:
        return iter(MarketDays(self._archive, self._days[::-1]))


def published_plan(ledger: Ledger, day: Day, rules: Rules = CURRENT_RULES) -> PlanPublished | None:
    """Return the plan for just this day. Those that were made in another time zone may overlap it.

    Under the first rules, such a plan hides any earlier one.
    """
    found = ledger.find(PlanPublished, day.start, day.end)
    plans = (entry.record for entry in (found[-1:] if rules is Rules.FIRST else found))
    return next((plan for plan in plans if (plan.start, plan.end) == (day.start, day.end)), None)


def _remember(memory: dict[date, Any], day: date, value: Any, most_days: int = REMEMBERED_DAYS) -> None:
    memory[day] = value
    while len(memory) > min(most_days, REMEMBERED_DAYS):
        del memory[next(iter(memory))]
