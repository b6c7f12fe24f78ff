"""Readings from a file are given day by day, without a ledger."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from commonwatt.assets.ev.settings import cars_among
from commonwatt.assets.ev.stays import stays_on
from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.metering.energy import Energy
from commonwatt.metering.facts import Facts
from commonwatt.metering.meter_rows import MeterRows
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import READING, Readings, ends
from commonwatt.schema import Refused


class Recorded:
    def __init__(self, community: Community, by_meter: Mapping[str, Readings]) -> None:
        self._community, self._by_meter = community, by_meter

    def ending_in(self, start: int, end: int) -> dict[str, Readings]:
        return {
            meter: some[(ends(some) > start) & (ends(some) <= end)] for meter, some in self._by_meter.items()
        }

    def by_meter(self, day: Day) -> Energy:
        """Return a day's energy for each meter that is anybody's on it."""
        meters = MeterRows.of(self._community.by_id.values(), day.date).distinct_meters
        stored = {meter: self._by_meter.get(meter, np.zeros(0, READING)) for meter in meters}
        inside = {
            name: some[(ends(some) > day.start) & (some["start"] < day.end)] for name, some in stored.items()
        }
        return quarter_hours(inside, day.start, day.end)

    def facts(self, day: Day) -> Facts:
        """Return a day's facts, in which cars keep their habits, and prices are the tariff's."""
        community = self._community
        energy = MeterRows.of(community.by_id.values(), day.date).summed(self.by_meter(day))
        return Facts(
            community=community,
            day=day,
            energy=energy,
            soc={store.id: np.full(day.slots + 1, np.nan) for store in community.stores},
            stays={
                car.id: stays_on(day, car, [], community.calendar) for car in cars_among(community.stores)
            },
            signals={},
            received_kw={},
            orders={},
        )

    def whole_days(self) -> tuple[date, date]:
        """Return the first and the last day that the file reaches right through, or else touches."""
        if not self._by_meter:
            raise Refused("the file has no readings of any member of the configuration")
        start = min(int(some["start"].min()) for some in self._by_meter.values())
        end = max(int(ends(some).max()) for some in self._by_meter.values())
        calendar = self._community.calendar
        first, last = calendar.after(calendar.day_at(start - 1)), calendar.after(calendar.day_at(end), -1)
        if first.date > last.date:
            first, last = calendar.day_at(start), calendar.day_at(end - 1)
        return first.date, last.date

    def days(self, first: date, last: date) -> list[Day]:
        """Return these days, or refuse them unless both ends have readings."""
        if last < first:
            raise Refused(f"--to is {last}, before --from ({first})")
        for day in (first, last):
            if not self.facts(self._community.calendar.day(day)).connections.quality.any():
                span = " to ".join(map(str, self.whole_days()))
                raise Refused(
                    f"the file has no readings on {day} of anyone who is a member then; it runs from {span}"
                )
        return self._community.calendar.days(first, last)
