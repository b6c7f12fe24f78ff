"""A month's statement is worked out from the facts in the ledger, so a repeat changes nothing."""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple
from functools import partial
from itertools import count, islice
from typing import Any, Literal, NamedTuple

import numpy as np

from commonwatt.by_id import AmountTable
from commonwatt.calendar import Day, Month
from commonwatt.markets.market import BillingMarket, MarketDay
from commonwatt.markets.registry import VERSIONS
from commonwatt.metering.energy import MWH_PER_KWH, Quality
from commonwatt.metering.facts import Facts
from commonwatt.operations.archive import Archive
from commonwatt.operations.billed_time import BilledTime, billed_days, billed_time
from commonwatt.operations.feed_prices import repriced_slots, with_feed_figures
from commonwatt.operations.records import DaySettled
from commonwatt.schema import Flags
from commonwatt.settings import Settings
from commonwatt.settlement.accounts import Account, AccountSum, by_member, total
from commonwatt.settlement.measures import measure_day
from commonwatt.settlement.statement import Statement, draw_up
from commonwatt.settlement.tariff_charges import with_tariff_charges

Progress = Callable[[list[Day]], Iterable[Day]]
# What is done with stored accounts of days: one whose facts are unchanged is used, and with `keep` a new one
# is stored.
Memory = Literal["use", "keep", "ignore"]

# Later days are begun early to keep the workers busy, as far as this bound on memory allows.
METER_DAYS_AHEAD = 20_000


class DayAccount(NamedTuple):
    market: BillingMarket
    account: Account


def settle_day(archive: Archive, day: Day, now: float, memory: Memory = "use") -> DayAccount:
    (facts,) = archive.billed_facts([day])
    return _begin_day(archive, facts, billed_time(archive, Month.of(day.date)), now, count(1), memory)()


def _begin_day(
    archive: Archive, facts: Facts, time: BilledTime, now: float, unsettled: Iterator[int], memory: Memory
) -> Callable[[], DayAccount]:
    """Begin settling a day. `unsettled` counts the days for which no stored account would do."""
    day, (market, planned) = facts.day, archive.market_on(facts.day)
    facts, inside, repriced = time.cut(facts), time.slots_of(day), repriced_slots(archive.ledger, facts)
    fingerprint = _fingerprint(archive.settings, facts, inside, repriced, is_planned=planned is not None)
    known = [] if memory == "ignore" else archive.ledger.find(DaySettled, day.start, day.end)
    # Running accounts take a day's newest record, so facts that return to what they were get a new one.
    for stored in known[-1:] if memory == "keep" else known:
        if stored.record.fingerprint == fingerprint:
            return partial(DayAccount, market, stored.record.account)
    settled = (
        market.begin_settling(MarketDay(facts, planned), archive.executor, next(unsettled))
        if facts.members
        else None
    )

    def finish() -> DayAccount:
        account = _completed(settled(), market, facts, now, repriced, inside) if settled else Account()
        if memory == "keep" and now >= day.end:
            archive.ledger.append(
                DaySettled(start=day.start, end=day.end, fingerprint=fingerprint, account=account)
            )
        return DayAccount(market, account)

    return finish


def estimate_day(archive: Archive, facts: Facts, now: float) -> DayAccount:
    market, planned = archive.market_on(facts.day)
    if not facts.members:
        return DayAccount(market, Account())
    account, repriced = market.estimate(MarketDay(facts, planned)), repriced_slots(archive.ledger, facts)
    return DayAccount(market, _completed(account, market, facts, now, repriced))


def settle_days(
    archive: Archive, month: Month, now: float, progress: Progress = iter, memory: Memory = "use"
) -> Iterator[tuple[Day, DayAccount]]:
    """Settle the days that have begun, one at a time, as a large community's do not fit in memory."""
    time, unsettled = billed_time(archive, month), count(1)
    days = billed_days(archive, time, now)
    begin = partial(_begin_day, archive, time=time, now=now, unsettled=unsettled, memory=memory)
    coming = map(begin, archive.billed_facts(days))
    begun = deque(islice(coming, METER_DAYS_AHEAD // max(len(archive.settings.by_id), 1)))
    for day in progress(days):
        begun.extend(islice(coming, 1))
        yield day, begun.popleft()()


def settle_month(
    archive: Archive, month: Month, now: float, progress: Progress = iter, memory: Memory = "use"
) -> Statement:
    """Return the month's own statement, without corrections of earlier months."""
    days = (settled for _, settled in settle_days(archive, month, now, progress, memory))
    return statement_of(month, archive.settings, days, now)


def sum_by_market(days: Iterable[DayAccount]) -> list[DayAccount]:
    sums: dict[str, tuple[BillingMarket, AccountSum]] = {}
    for market, account in days:
        sums.setdefault(market.kind, (market, AccountSum()))[1].add(account)
    return [DayAccount(market, added.account()) for market, added in sums.values()]


def statement_of(month: Month, settings: Settings, days: Iterable[DayAccount], now: float) -> Statement:
    sums = sum_by_market(days)
    account = total(market.close(account) for market, account in sums)
    has_margin = any(market.has_margin for market, _ in sums)
    statement = draw_up(month, settings.currency, account, has_margin=has_margin, rules=settings.rules)
    begun = [day.date for day in settings.calendar.days_of(month) if day.start <= now]
    # A market's `close` need not hand the measures on.
    measures = {day: table for _, some in sums for day, table in some.measures.items()}
    return with_tariff_charges(statement, settings, account.model_copy(update={"measures": measures}), begun)


def _completed(
    account: Account,
    market: BillingMarket,
    facts: Facts,
    now: float,
    repriced: Flags,
    inside: Flags | bool = True,
) -> Account:
    """Add to a market's account what is the same in every market."""
    account = with_feed_figures(_with_energy(account, facts, now, inside), facts, repriced)
    # An operator with a margin is the members' retailer, and sells each their own energy at the tariff.
    return account.model_copy(update={"measures": measure_day(facts, is_retail=market.has_margin)})


def _with_energy(account: Account, facts: Facts, now: float, inside: Flags | bool) -> Account:
    """Add what every bill shows, and a bill for every member, even one who owes nothing."""
    meters, over = facts.connections, max(facts.day.slot(now), 0)
    estimated, estimated_kwh = meters.estimates()
    columns = {
        "import_kwh": meters.import_mwh.sum(axis=1) / MWH_PER_KWH,
        "export_kwh": meters.export_mwh.sum(axis=1) / MWH_PER_KWH,
        "metered_slots": ((meters.quality != Quality.MISSING) & ~estimated).sum(axis=1),
        "estimated_slots": estimated.sum(axis=1),
        "estimated_kwh": estimated_kwh,
        "missing_slots": ((meters.quality <= Quality.PARTIAL) & inside)[:, :over].sum(axis=1),
    }
    spikes = {
        member: {"quarantined_slots": float(np.isfinite(facts.quarantined_kw[member]).sum())}
        for member in filter(facts.quarantined_kw.__contains__, meters.ids)
    }
    figures = by_member(meters.ids, columns) + AmountTable.of(spikes) + AmountTable.of(account.figures)
    lines = by_member(meters.ids, {}) + AmountTable.of(account.lines)
    return account.model_copy(update={"lines": lines, "figures": figures})


def _fingerprint(settings: Settings, facts: Facts, *slots: Flags, is_planned: bool) -> str:
    """Return a digest of all that a day's account rests on.

    A published plan never changes, so it is enough to know that there is one.
    """
    stays = {car: [astuple(stay) for stay in stays] for car, stays in facts.stays.items()}
    series = {
        "soc": facts.soc,
        "signals": facts.signals,
        "received": facts.received_kw,
        "spikes": facts.quarantined_kw,
        **facts.envelopes,
    }
    names = [sorted(facts.orders), *(sorted(named) for named in series.values())]
    said = repr([sorted(facts.bids.items()), sorted(facts.fixed_prices.items())])
    terms = [sorted(VERSIONS.items()), settings.rules, settings.terms_digest]
    digest = hashlib.sha256(json.dumps([*terms, is_planned, stays, names, said]).encode())
    arrays: list[Any] = [facts.energy.import_mwh, facts.energy.export_mwh, facts.energy.quality, *slots]
    arrays += [named[name] for named in series.values() for name in sorted(named)]
    arrays += [astuple(facts.orders[name]) for name in sorted(facts.orders)]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
