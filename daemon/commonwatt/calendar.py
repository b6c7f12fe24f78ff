"""Time is divided into slots, local days and months. An instant is seconds since 1970 in UTC."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.schema import Integers, Refused

SLOT_MINUTES = 15
SLOT_SECONDS = 60 * SLOT_MINUTES
SLOT_HOURS = SLOT_MINUTES / 60
HOUR_SECONDS = 3600
DAY_SECONDS = 24 * HOUR_SECONDS
QUARTERS = DAY_SECONDS // SLOT_SECONDS

DayType = Literal["workday", "rest_day"]
Season = Literal["dec-feb", "mar-may", "jun-aug", "sep-nov"]
# Seasons are named by their months, which holds in both hemispheres.
SEASONS: tuple[Season, ...] = ("dec-feb", "mar-may", "jun-aug", "sep-nov")


def slot_start(instant: float) -> int:
    return int(instant // SLOT_SECONDS) * SLOT_SECONDS


def iso(instant: float, zone: ZoneInfo | None = None) -> str:
    return datetime.fromtimestamp(int(instant), zone or UTC).isoformat()


def local_instant(day: date, minute: int, zone: ZoneInfo) -> int:
    """Return the first instant at which the wall clock shows this minute of the day, or a later one."""
    wall = datetime.combine(day, time()) + timedelta(minutes=minute)
    instant = int(wall.replace(tzinfo=zone).timestamp())
    while datetime.fromtimestamp(instant - SLOT_SECONDS, zone).replace(tzinfo=None) >= wall:
        instant -= SLOT_SECONDS  # The clock skipped the minute, so go back to the jump.
    return instant


@dataclass(frozen=True)
class Day:
    """A local day has 96 slots, or 92 or 100 when the clocks change."""

    date: date
    zone: ZoneInfo
    holiday: bool = False

    @cached_property
    def start(self) -> int:
        return local_instant(self.date, 0, self.zone)

    @cached_property
    def end(self) -> int:
        return local_instant(self.date, 24 * 60, self.zone)

    @property
    def slots(self) -> int:
        return (self.end - self.start) // SLOT_SECONDS

    @cached_property
    def quarters(self) -> Integers:
        """Return each slot's quarter-hour on the wall clock, from 0 to 95. A repeated hour occurs twice."""
        clocks = (datetime.fromtimestamp(t, self.zone) for t in range(self.start, self.end, SLOT_SECONDS))
        quarters = np.array([(60 * clock.hour + clock.minute) // SLOT_MINUTES for clock in clocks], np.int64)
        quarters.flags.writeable = False
        return quarters

    @property
    def type(self) -> DayType:
        return "rest_day" if self.holiday or self.date.weekday() >= 5 else "workday"

    @property
    def season(self) -> Season:
        return SEASONS[self.date.month % 12 // 3]

    def instant(self, slot: int) -> int:
        return self.start + slot * SLOT_SECONDS

    def slot(self, instant: float) -> int:
        """Return the slot that holds the instant: negative before the day, and `slots` or more after it."""
        return int((instant - self.start) // SLOT_SECONDS)

    def at(self, minute: int) -> int:
        return local_instant(self.date, minute, self.zone)


# Days are cached, since they are asked for often and their slots take time to work out.
_day = lru_cache(maxsize=1024)(Day)


@dataclass(frozen=True, order=True)
class Month:
    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> Self:
        parts = re.fullmatch(r"(19[7-9]\d|2\d\d\d)-(0?[1-9]|1[0-2])", text)
        if not parts:
            raise Refused(f"{text!r} is not a month; write the year and the month, such as 2017-04")
        return cls(int(parts[1]), int(parts[2]))

    @classmethod
    def of(cls, day: date) -> Self:
        return cls(day.year, day.month)

    @property
    def first(self) -> date:
        return date(self.year, self.number, 1)

    @property
    def next(self) -> "Month":
        return Month(self.year + self.number // 12, self.number % 12 + 1)

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02}"


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo
    holidays: Container[date] = field(default=frozenset(), compare=False)

    def day(self, day: date) -> Day:
        return _day(day, self.zone, day in self.holidays)

    def day_at(self, instant: float) -> Day:
        day = self.day(datetime.fromtimestamp(instant, self.zone).date())
        return self.after(day) if instant >= day.end else day

    def after(self, day: Day, days: int = 1) -> Day:
        return self.day(day.date + timedelta(days=days))

    def days(self, first: date, last: date) -> list[Day]:
        """Return the days from `first` to `last`, both included."""
        return [self.day(first + timedelta(days=n)) for n in range((last - first).days + 1)]

    def days_of(self, month: Month) -> list[Day]:
        return self.days(month.first, month.next.first - timedelta(days=1))

    def span(self, month: Month) -> tuple[int, int]:
        return self.day(month.first).start, self.day(month.next.first).start


DayName = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday", "workday", "rest_day"]


def falls_on(day: Day, names: tuple[DayName, ...] | None) -> bool:
    """Tell whether the day has one of these names. None stands for every day.

    A holiday matches `holiday` and `rest_day`, and not the name of its weekday.
    """
    name = "holiday" if day.holiday else get_args(DayName)[day.date.weekday()]
    return names is None or name in names or day.type in names
