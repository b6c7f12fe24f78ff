"""A month's bills cover a span of time, which after a change of time zone is not quite the local month."""

from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from commonwatt.assets.state import Orders
from commonwatt.calendar import DAY_SECONDS, Day, Month
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.facts import Facts
from commonwatt.operations.archive import Archive
from commonwatt.operations.records import MonthClosed
from commonwatt.rules import Rules
from commonwatt.schema import Flags, Floats

# No two time zones are further apart than this.
MOST_SHIFT_SECONDS = 2 * DAY_SECONDS


class BilledTime(NamedTuple):
    start: int
    end: int

    def slots_of(self, day: Day) -> Flags:
        slots = np.arange(day.slots)
        return (slots >= day.slot(self.start)) & (slots < day.slot(self.end))

    def cut(self, facts: Facts) -> Facts:
        """Return the day with no reading and no order in the slots that are on another month's bills."""
        inside = self.slots_of(facts.day)
        if inside.all():
            return facts
        read, quality = facts.energy, np.where(inside, facts.energy.quality, Quality.MISSING).astype(np.uint8)

        def blanked(values: Floats) -> Floats:
            return np.where(inside, values, np.nan)

        return replace(
            facts,
            energy=Energy(read.ids, read.import_mwh * inside, read.export_mwh * inside, quality),
            orders={name: Orders(*map(blanked, astuple(some))) for name, some in facts.orders.items()},
            quarantined_kw={name: blanked(kw) for name, kw in facts.quarantined_kw.items()},
        )


def billed_time(archive: Archive, month: Month) -> BilledTime:
    """A month begins where the closed month before it ended, and ends where a closed one after it began."""
    calendar = archive.settings.calendar
    start, end = calendar.span(month)
    if archive.settings.rules is Rules.FIRST:
        return BilledTime(start, end)
    before = archive.ledger.span_of(MonthClosed, start - MOST_SHIFT_SECONDS)
    after = archive.ledger.span_of(MonthClosed, end + MOST_SHIFT_SECONDS)
    return BilledTime(before[1] if before else start, after[0] if after else end)


def billed_days(archive: Archive, time: BilledTime, now: float) -> list[Day]:
    """Return the days that have begun, of which the first and the last may be billed in part."""
    calendar = archive.settings.calendar
    days = calendar.days(calendar.day_at(time.start).date, calendar.day_at(time.end - 1).date)
    return [day for day in days if day.start <= now]
