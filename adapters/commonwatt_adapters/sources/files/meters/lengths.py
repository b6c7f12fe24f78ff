"""This module infers how long the rows of a meter file last. A longer step is a gap, unless it goes on."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Literal, Self

import numpy as np

from commonwatt.calendar import DAY_SECONDS, HOUR_SECONDS
from commonwatt.schema import Integers, Refused
from commonwatt_adapters.sources.files.meters.order import RowFault, Rows

SHORTEST_SECONDS = 60
# One step shows a length that meters use; any other could be a gap until it has been seen this often.
STEPS_TO_CONFIRM = 3
# So many equal steps in a row, all longer than the shortest, are hardly gaps.
STEPS_OF_A_CHANGE = 12


class UnknownLength(RowFault):
    """A channel has too few rows to tell how long each lasts."""


class TooFewRows(Refused):
    """A file is refused because it has too few rows to tell how long each lasts."""


@dataclass(frozen=True)
class IntervalLength:
    count: int
    unit: Literal["second", "day", "month"]

    @classmethod
    def of_seconds(cls, seconds: int) -> Self:
        return cls(seconds, "second") if seconds % DAY_SECONDS else cls(seconds // DAY_SECONDS, "day")

    @property
    def is_usual(self) -> bool:
        if self.unit == "second":
            return HOUR_SECONDS % self.count == 0
        return self.count == 1 or self == IntervalLength(7, "day")

    def __str__(self) -> str:
        count, unit = (self.count / 60, "minute") if self.unit == "second" else (self.count, self.unit)
        return f"{count:g} {unit}{'' if count == 1 else 's'}"


def infer_length(rows: Rows, zone: tzinfo) -> IntervalLength:
    """Return the length of an interval from rows in order of time. Blank rows show the step too."""
    lines, ask = rows["line"], "say how long a row lasts with --minutes"
    if len(rows) == 1:
        raise UnknownLength(f"has only one row; {ask}", lines[0])
    steps, unit = _steps(rows["stamp"], zone)
    shortest = int(np.argmin(steps))
    length = IntervalLength(int(steps[shortest]), unit)
    seen = f"{length} apart on lines {lines[shortest]} and {lines[shortest + 1]}"
    if unit == "second" and length.count < SHORTEST_SECONDS:
        raise RowFault(f"has rows only {seen}; an interval lasts a minute or more", lines[shortest + 1])
    if (odd := _odd_step(steps, length.count)) is not None:
        advice = "if the length changes, add a column minutes; if rows are missing, give --minutes"
        cause = f"has rows {IntervalLength(int(steps[odd]), unit)} apart here, but {seen}; {advice}"
        raise RowFault(cause, lines[odd + 1])
    # A few rows at noon of different days are single corrections sooner than whole days.
    picked = (
        unit != "second" and len(steps) < STEPS_OF_A_CHANGE and not _begins_a_day(int(rows["stamp"][0]), zone)
    )
    if picked or (not length.is_usual and np.sum(steps == length.count) < STEPS_TO_CONFIRM):
        raise UnknownLength(f"has rows {seen}, which could be a gap; {ask}", lines[shortest + 1])
    return length


def changing_lengths(stamps: Integers, direction: int) -> Integers | None:
    """Return each row's seconds, if long runs of steps show that the meter changed to another length."""
    steps = np.diff(stamps[::direction]) * direction
    starts = _long_runs(steps)
    usual = (HOUR_SECONDS % steps[starts] == 0) | (steps[starts] == DAY_SECONDS)
    confirmed = starts[usual]
    if len(np.unique(steps[confirmed])) < 2:
        return None
    run = (np.searchsorted(confirmed, np.arange(len(stamps)), "right") - 1).clip(0)
    lengths: Integers = np.minimum(steps[confirmed][run], np.append(steps, DAY_SECONDS))[::direction]
    return lengths


def other_ends(stamps: Integers, length: IntervalLength, zone: tzinfo, direction: int) -> Integers:
    """Return the intervals' ends, or with a direction of -1 their starts. A day may have 23 or 25 hours."""
    count = direction * length.count
    dates = None if length.unit == "second" else _dates(stamps, zone)
    if dates is None:
        return stamps + count * (1 if length.unit == "second" else DAY_SECONDS)
    if length.unit == "day":
        return dates.instants([day + timedelta(days=count) for day in dates.days])
    return dates.instants([_add_months(day, count, dates.day_of_month or day.day) for day in dates.days])


def _steps(stamps: Integers, zone: tzinfo) -> tuple[Integers, Literal["second", "day", "month"]]:
    dates = _dates(stamps, zone)
    if dates is None:
        return np.diff(stamps), "second"
    if dates.day_of_month:
        return np.diff([12 * day.year + day.month for day in dates.days]), "month"
    return np.diff([day.toordinal() for day in dates.days]), "day"


def _begins_a_day(stamp: int, zone: tzinfo) -> bool:
    """Return whether an instant is midnight in UTC or in the zone, give or take summer time."""
    return stamp % DAY_SECONDS == 0 or datetime.fromtimestamp(stamp, zone).hour in (23, 0, 1)


def _long_runs(steps: Integers) -> Integers:
    """Return where each run of equal steps begins that is too long to be a run of gaps."""
    starts = np.flatnonzero(np.diff(steps, prepend=0))
    runs = np.diff(starts, append=len(steps))
    long = (runs >= STEPS_OF_A_CHANGE) | ((runs >= STEPS_TO_CONFIRM) & (4 * runs >= len(steps)))
    return starts[long]


def _odd_step(steps: Integers, shortest: int) -> int | None:
    """Return the index of the first step that gaps do not explain."""
    if (uneven := steps % shortest != 0).any():
        return int(np.argmax(uneven))
    starts = _long_runs(steps)
    changes = starts[steps[starts] > shortest]
    return int(changes[0]) if len(changes) else None


@dataclass(frozen=True)
class _Dates:
    """These are the days on which one clock shows the same time of day."""

    clock: tzinfo
    time_of_day: timedelta
    days: list[date]

    @property
    def day_of_month(self) -> int | None:
        """Return the day of the month that all share, counting the last day of a month that is too short."""
        latest = max(day.day for day in self.days)
        return latest if all(day == _add_months(day, 0, latest) for day in self.days) else None

    def instants(self, days: list[date]) -> Integers:
        midnights = (datetime(day.year, day.month, day.day, tzinfo=self.clock) for day in days)
        return np.array([(midnight + self.time_of_day).timestamp() for midnight in midnights], np.int64)


def _dates(stamps: Integers, zone: tzinfo) -> _Dates | None:
    """Return the stamps as dates, if all have the same time of day.

    The clock is the community's, or one without summer time that shows midnight at the first stamp.
    """
    if len(stamps) > 1 and np.diff(stamps).min() < DAY_SECONDS - 2 * HOUR_SECONDS:
        return None
    ahead = (10 * HOUR_SECONDS - int(stamps[0])) % DAY_SECONDS - 10 * HOUR_SECONDS
    found = []
    for clock in zone, timezone(timedelta(seconds=ahead)):
        moments = [datetime.fromtimestamp(stamp, clock) for stamp in stamps.tolist()]
        time_of_day = min(timedelta(hours=at.hour, minutes=at.minute, seconds=at.second) for at in moments)
        dates = _Dates(clock, time_of_day, [moment.date() for moment in moments])
        if np.array_equal(dates.instants(dates.days), stamps):
            found.append(dates)
    # Midnights in UTC on the first of each month are evenings of the last in America.
    return max(found, key=lambda dates: not dates.time_of_day and dates.day_of_month == 1, default=None)


def _add_months(day: date, months: int, day_of_month: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day_of_month, monthrange(year, month + 1)[1]))
