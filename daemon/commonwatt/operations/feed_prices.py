"""What a bill must say about prices from a feed: where none came, and where one came after the plan."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from commonwatt.by_id import AmountTable
from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.community.community import Community
from commonwatt.community.feeds import in_hours, signal_of, unfed_slots
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.metering.series import on_slots
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import PlanPublished, SeriesReceived
from commonwatt.schema import Flags, Floats
from commonwatt.settlement.accounts import FALLBACK_HOURS, Account, by_member


class Signals(NamedTuple):
    """A day's signals without the rest of its facts."""

    community: Community
    day: Day
    signals: Mapping[str, Floats]


def signals_on(community: Community, ledger: Ledger, day: Day) -> Signals:
    """Read the day's signals, unless no price follows one."""
    parts = defaultdict(list)
    for entry in ledger.find(SeriesReceived, day.start, day.end) if community.feeds_on(day.date) else ():
        if (series := entry.record).topic == "signal":
            parts[series.name].append((series.start, series.seconds, series.values))
    return Signals(community, day, {name: on_slots(day, some) for name, some in parts.items()})


def about_missing_prices(community: Community, ledger: Ledger, start: int, end: int) -> str | None:
    """Return a sentence on the hours of this span, on days with members, for which a feed has no price."""
    calendar, hours, dates = community.calendar, dict[str, float](), []
    for day in calendar.days(calendar.day_at(start).date, calendar.day_at(end - 1).date):
        if community.feeds_on(day.date) and community.members_on(day.date):
            within = slice(max(day.slot(start), 0), day.slot(end - 1) + 1)
            for key, slots in unfed_slots(signals_on(community, ledger, day)).items():
                if lacking := int(slots[within].sum()):
                    hours[key] = hours.get(key, 0.0) + SLOT_HOURS * lacking
                    dates.append(day.date)
    if not hours:
        return None
    when = f"on {dates[0]}" if dates[0] == dates[-1] else f"between {dates[0]} and {dates[-1]}"
    return f"No price has come for {in_hours(hours)} {when}. Until one does, the fallback price is used."


def repriced_slots(ledger: Ledger, facts: Facts) -> Flags:
    """Return the slots whose tariff is no longer the one on which the day's prices were published."""
    day, repriced = facts.day, np.zeros(facts.day.slots, np.bool_)
    feeds = {key: price for key, price in facts.community.feeds_on(day.date).items() if _is_tariff(key)}
    if feeds and (published := ledger.latest_id(PlanPublished, day.start, day.end)):
        then = signals_on(facts.community, ledger.as_of(published), day).signals
        for key, price in feeds.items():
            was, now = (price.on(day, signals.get(signal_of(key))) for signals in (then, facts.signals))
            repriced |= ~np.isclose(was, now, rtol=0, atol=1e-9)
    return repriced


def with_feed_figures(account: Account, facts: Facts, repriced: Flags) -> Account:
    """Count the slots with energy on a bill whose price was missing or late."""
    unfed = unfed_slots(facts)
    if not unfed and not repriced.any():
        return account
    billed = facts.connections.quality != Quality.MISSING
    hours = {key: SLOT_HOURS * int((slots & billed.any(axis=0)).sum()) for key, slots in unfed.items()}
    at_fallback = np.any(
        [np.zeros_like(repriced), *(unfed[key] for key in filter(_is_tariff, unfed))], axis=0
    )
    counts = {"fallback_price_slots": billed & at_fallback, "repriced_slots": billed & repriced}
    columns = {name: slots.sum(axis=1) for name, slots in counts.items() if slots.any()}
    return account.model_copy(
        update={
            "figures": AmountTable.of(account.figures) + by_member(facts.connections.ids, columns),
            "tallies": account.tallies | {FALLBACK_HOURS: {key: h for key, h in hours.items() if h}},
        }
    )


def _is_tariff(key: str) -> bool:
    """The other prices are what the operator pays, and are on no member's bill."""
    return key.startswith("tariff.")
