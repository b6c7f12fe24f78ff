"""Where a price that follows a feed has not arrived, so that the configured price stands in for it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.community.community import Community
from commonwatt.schema import Flags, Floats


class PricedDay(Protocol):
    """A community's day, with the signals that have arrived for it."""

    @property
    def community(self) -> Community: ...

    @property
    def day(self) -> Day: ...

    @property
    def signals(self) -> Mapping[str, Floats]: ...


def unfed_slots(priced: PricedDay) -> dict[str, Flags]:
    """Return the slots that lack a price, by its key in the configuration. A complete feed is left out."""
    nothing = np.full(priced.day.slots, np.nan)
    lacking = {
        key: np.isnan(priced.signals.get(signal_of(key), nothing))
        for key in priced.community.feeds_on(priced.day.date)
    }
    return {key: slots for key, slots in lacking.items() if slots.any()}


def unfed_note(priced: PricedDay) -> str | None:
    """Return a sentence on the day's missing prices, if it has any."""
    hours = {key: SLOT_HOURS * int(slots.sum()) for key, slots in unfed_slots(priced).items()}
    if not hours:
        return None
    return f"No price has come for {in_hours(hours)} on {priced.day.date}, so the fallback price is used."


def in_hours(hours: Mapping[str, float]) -> str:
    return " and ".join(f"{amount:g} h of {key}" for key, amount in hours.items())


def signal_of(key: str) -> str:
    """Return the signal that a price follows, which has the last part of its key for a name."""
    return key.rpartition(".")[2]
