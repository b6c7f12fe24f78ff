"""This module finds the time of each row of a table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.calendar import DAY_SECONDS
from commonwatt.schema import Integers
from commonwatt_adapters.sources.files.meters import time_cells as cells
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.clock import ORDERS, date_order, zone_named, zone_of
from commonwatt_adapters.sources.files.meters.columns import Column, Indices, MeterTable
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.numbers import is_number
from commonwatt_adapters.sources.files.meters.time_columns import (
    COUNT,
    Stamp,
    counting_column,
    each_time,
    only_dates,
    stamps_of,
    time_columns,
)


class WallTimes:
    """This class reads the wall times and the offsets in a stamp's columns."""

    def __init__(
        self, stamp: Stamp, read_clock: Callable[[str], tuple[int, int]] = cells.time_of_day
    ) -> None:
        self.stamp = stamp
        self._days = each_time(stamp.day, lambda text: cells.moment(text, stamp.order))
        self.clocks = each_time(stamp.clock, read_clock) if stamp.clock else None

    def wall(self, rows: Indices | slice) -> Integers:
        walls: Integers = self._days[0][self.stamp.day.codes[rows]]
        if self.stamp.clock and self.clocks is not None:
            walls += self.clocks[0][self.stamp.clock.codes[rows]] - walls % DAY_SECONDS
        return walls

    def midnight(self, rows: Indices) -> Integers:
        return np.asarray(self._days[0][self.stamp.day.codes[rows]] // DAY_SECONDS * DAY_SECONDS)

    def offset(self, rows: Indices) -> Integers:
        if self.stamp.clock and self.clocks is not None:
            return np.asarray(self.clocks[1][self.stamp.clock.codes[rows]])
        return np.asarray(self._days[1][self.stamp.day.codes[rows]])


@dataclass(frozen=True)
class Timeline:
    first: WallTimes
    last: WallTimes | None
    """Where the file states both ends."""
    numbered: bool
    """The clock of `first` counts the hours or periods of a day from 1."""
    zone: tzinfo
    rows: Indices
    used: list[Column]
    notes: list[str]


def find_timeline(table: MeterTable, hints: Hints, zone: ZoneInfo) -> Timeline:
    days, clocks, used = time_columns(table)
    counter = None if clocks else counting_column(table, days[0], used)
    stamps = stamps_of(days, [counter] if counter else clocks)
    within_days = bool(stamps[0].clock) or not only_dates(days[0])
    order, decided = date_order(table, stamps[0].day, hints.dates, within_days)
    stamps = [replace(stamp, order=order) for stamp in stamps]
    first, numbered = (
        _numbered_times(stamps[0], hints.stamps == "end") if counter else _clock_times(stamps[0])
    )
    rows, notes = _dated_rows(table, first)
    last = None if numbered else _end_times(first, stamps[1:], rows)
    if last and (last.wall(rows[:99]) < first.wall(rows[:99])).mean() > 0.9:
        first, last = last, first
    clock = zone_of(table, first.stamp.name, hints.timezone, zone)
    said = "with their own offsets" if (first.offset(rows[:99]) != cells.NO_OFFSET).all() else f"in {clock}"
    names = " and ".join(dict.fromkeys(repr(walls.stamp.name) for walls in (first, last) if walls))
    notes.insert(0, f"Times: {names}, {said}{f', {ORDERS[order]}' if decided else ''}.")
    return Timeline(first, last, numbered, clock, rows, [*used, *([counter] if counter else [])], notes)


def _numbered_times(stamp: Stamp, ends: bool) -> tuple[WallTimes, bool]:
    """Read a column that counts hours or periods from 1 or from 0, or gives hours as in `07-08`."""
    assert stamp.clock
    numbers = [int(found[1]) for text in stamp.clock.texts() if (found := COUNT.fullmatch(text))]
    per_hour = next((n for n in (1, 2, 4, 6) if max(numbers) <= 25 * n), 12)
    seconds, from_one = 3600 // per_hour, stamp.clock.mostly(str.isdecimal) and (ends or min(numbers) > 0)
    return WallTimes(
        stamp, lambda text: ((int(re.split(r"\D", text)[0]) - from_one) * seconds, -seconds)
    ), True


def _clock_times(stamp: Stamp) -> tuple[WallTimes, bool]:
    """Read a column of times of day, and say if they are counted hours, as those that run to 25:00 are."""
    walls = WallTimes(stamp)
    if walls.clocks is None or walls.clocks[0].max() != 25 * 3600:
        return walls, False
    return WallTimes(stamp, lambda text: (cells.time_of_day(text)[0] - 3600, -3600)), True


def _end_times(first: WallTimes, others: list[Stamp], rows: Indices) -> WallTimes | None:
    some = rows[:2000]
    steps = np.diff(np.unique(first.wall(some)))
    for stamp in others:
        other = WallTimes(stamp)
        apart = np.median(abs(other.wall(some) - first.wall(some)))
        named = words.END(stamp.name) != words.END(first.stamp.name) or (
            apart and stamp.name == first.stamp.name
        )
        same_clock = zone_named(stamp.name) == zone_named(first.stamp.name)
        alike = same_clock and np.median(other.offset(some) - first.offset(some)) == 0
        varies = not len(steps) or np.ptp(other.wall(some)) > 0
        if alike and varies and (named or (len(steps) and 0 <= steps.min() - apart <= 60 and apart)):
            return other
    return None


def _dated_rows(table: MeterTable, walls: WallTimes) -> tuple[Indices, list[str]]:
    """Return the rows that have a time. Another row is passed over only if it cannot be a reading."""
    dated, passed = walls.wall(slice(None)) > 0, []
    names = [column.name for column in table.columns]
    for row in np.flatnonzero(~dated).tolist():
        texts = [column.cell(row) for column in table.columns]
        filled = [text for text in texts if text]
        time = walls.stamp.cell(row)
        if not filled or texts == names or filled[0].startswith("# "):
            continue
        summary = any(words.TOTAL(text) or words.STATISTIC(text) for text in (time, filled[0]))
        below = not time[:1].isdigit() and not time.startswith("#") and not dated[row:].any()
        if (
            not summary
            and not (below and not table.is_plain)
            and any(map(is_number, filled[not time :] or filled))
        ):
            advice = "write a real time, such as 2025-06-01T12:00:00+02:00"
            raise table.fault(f"{walls.stamp.name} is {repr(time) if time else 'empty':.40}; {advice}", row)
        passed.append(int(table.lines[row]))
    if not dated.any():
        raise table.fault("no row has a real time; if the dates are in another order, give --dates")
    lines = ", ".join(map(str, list(dict.fromkeys(passed))[:5])) + (" and more" if len({*passed}) > 5 else "")
    return np.flatnonzero(dated).astype(np.int32), [f"Passed over, as totals or notes: line {lines}."] * bool(
        passed
    )
