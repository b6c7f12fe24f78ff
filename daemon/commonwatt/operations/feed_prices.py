"""A bill must say where no price came from a feed, and where one came after the plan."""

from typing import NamedTuple

import numpy as np

from commonwatt.by_id import AmountTable
from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.community.community import Community
from commonwatt.community.feeds import unfed_note, unfed_slots
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.operations.ports import Ledger
from commonwatt.operations.received_series import series_on
from commonwatt.operations.records import PlanPublished
from commonwatt.schema import Flags
from commonwatt.settlement.accounts import FALLBACK_HOURS, Account, by_member
from commonwatt.tariffs.prices import Signals


class DaySignals(NamedTuple):
    """A day's signals are enough to price it, and are quicker to read than all its facts."""

    community: Community
    day: Day
    signals: Signals


def about_missing_prices(community: Community, ledger: Ledger, start: int, end: int) -> str | None:
    """Return a sentence on the hours of this span, on days with members, for which a feed has no price."""
    calendar = community.calendar
    priced = (
        DaySignals(community, day, _signals_on(ledger, day))
        for day in calendar.days(calendar.day_at(start).date, calendar.day_at(end - 1).date)
        if community.feeds_on(day.date) and community.members_on(day.date)
    )
    return unfed_note(*priced, during=(start, end))


def repriced_slots(ledger: Ledger, facts: Facts) -> Flags:
    """Return the slots whose tariff is no longer the one on which the day's prices were published."""
    day, repriced = facts.day, np.zeros(facts.day.slots, np.bool_)
    feeds = facts.community.tariff_on(day.date).feeds_on(day.date)
    if feeds and (published := ledger.latest_id(PlanPublished, day.start, day.end)):
        then = _signals_on(ledger.as_of(published), day)
        for feed in feeds.values():
            repriced |= ~np.isclose(feed.on(day, then), feed.on(day, facts.signals), rtol=0, atol=1e-9)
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


def _signals_on(ledger: Ledger, day: Day) -> Signals:
    return series_on(ledger, day, only_topic="signal")["signal"]


def _is_tariff(key: str) -> bool:
    """A price outside the tariff is what the operator pays, and is on no member's bill."""
    return key.startswith("tariff.")
