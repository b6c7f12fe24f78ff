"""Where a price that follows a feed has not arrived, the configured price stands in for it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.community.community import Community
from commonwatt.schema import Flags
from commonwatt.tariffs.prices import Signals


class PricedDay(Protocol):
    """A community's day is priced by the signals that have arrived for it."""

    @property
    def community(self) -> Community: ...

    @property
    def day(self) -> Day: ...

    @property
    def signals(self) -> Signals: ...


def unfed_slots(priced: PricedDay) -> dict[str, Flags]:
    """Return the slots that lack a price, by its key in the configuration. A complete feed is left out."""
    nothing = np.full(priced.day.slots, np.nan)
    lacking = {
        key: np.isnan(priced.signals.get(feed.signal, nothing))
        for key, feed in priced.community.feeds_on(priced.day.date).items()
    }
    return {key: slots for key, slots in lacking.items() if slots.any()}


def unfed_note(*days: PricedDay, during: tuple[int, int] | None = None) -> str | None:
    """Return a sentence on any prices that these days lack, between two instants if they are given."""
    hours, dates = dict[str, float](), []
    for priced in days:
        day = priced.day
        start, end = during or (day.start, day.end)
        for key, slots in unfed_slots(priced).items():
            if lacking := int(slots[max(day.slot(start), 0) : day.slot(end - 1) + 1].sum()):
                hours[key] = hours.get(key, 0.0) + SLOT_HOURS * lacking
                dates.append(day.date)
    if not hours:
        return None
    when = f"on {dates[0]}" if dates[0] == dates[-1] else f"between {dates[0]} and {dates[-1]}"
    return f"No price has come for {in_hours(hours)} {when}, so the fallback price is used."


def in_hours(hours: Mapping[str, float]) -> str:
    return " and ".join(f"{amount:g} h of {key}" for key, amount in hours.items())
