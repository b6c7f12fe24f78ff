"""This module finds the columns of a table that hold its dates and times."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.calendar import DAY_SECONDS
from commonwatt.schema import Integers
from commonwatt_adapters.sources.files.meters import time_cells as cells
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.clock import zone_named
from commonwatt_adapters.sources.files.meters.columns import Column, MeterTable

UNREAD = -(1 << 40)
# Where more rows have a date, one without it is a fault.
MOST_DATED_ROWS = 0.05
OFFSET_OR_END = re.compile(r"(?<=\d)-(\d\d?:\d\d)$")
BARE_CLOCK = re.compile(r"^([012]\d)([0-5]\d)(?:00)?$", re.ASCII)
COUNT = re.compile(r"(\d{1,3})(?: ?[-\u2013] ?\d\d?)?", re.ASCII)
LAST_MINUTE = re.compile(r"[ T](23:59|11:59(:59)? ?[Pp])")
BOOKKEEPING = words.Vocabulary("creat revis updat modif publish erstellt")


@dataclass(frozen=True)
class Stamp:
    """A stamp is a column of dates, with the time of day in the same cell or in another column."""

    day: Column
    clock: Column | None = None
    order: str = "dmy"

    @property
    def name(self) -> str:
        return " ".join(dict.fromkeys(column.name for column in (self.day, self.clock) if column))

    def cell(self, row: int) -> str:
        return " ".join(column.cell(row) for column in (self.day, self.clock) if column).strip()


def each_time(column: Column, read: Callable[[str], tuple[int, int]]) -> Integers:
    def safely(text: str) -> tuple[int, int]:
        try:
            return read(text)
        except ValueError:
            return UNREAD, 0

    return np.ascontiguousarray(column.each(safely, np.dtype((np.int64, 2))).T)


def time_columns(table: MeterTable) -> tuple[list[Column], list[Column], list[Column]]:
    days, clocks, used = list[Column](), list[Column](), list[Column]()
    for column in table.columns:
        if days and words.COUNTED_HOUR(column.name) and column.mostly(BARE_CLOCK.fullmatch):
            used.append(column)
            clocks.append(column.derived(column.name, lambda text: BARE_CLOCK.sub(r"\1:\2", text)))
            continue
        named = words.TIME(column.name) or words.END(column.name) or column.name == "column 1"
        named = named and not words.unit_in(column.name) and not words.flow_in(column.name)
        if not column.mostly(cells.is_time) and not (named and column.mostly(cells.is_numeric_time)):
            continue
        used.append(column)
        # In `13.06.2024 12:00-13:00` the end looks like an offset, but a zone has no more than two.
        if len({found[0] for text in column.sample if (found := OFFSET_OR_END.search(text))}) > 2:
            column = column.derived(column.name, lambda text: OFFSET_OR_END.sub(r" - \1", text))
        parts = [_half(column, 0), _half(column, 1)] if column.mostly(cells.range_ends) else [column]
        for part in parts if not BOOKKEEPING(column.name) and not words.LENGTH(column.name) else []:
            (clocks if part.mostly(cells.is_clock) else days).append(part)
    if any(len(day.sample) > 3 for day in days):  # Then one that never changes is the span of the export.
        days = [day for day in days if len({*day.sample}) > 1 or (clocks and only_dates(day))]
    if not days:
        names = ", ".join(column.name for column in table.columns)
        raise table.fault(f"no column holds dates among {names:.200}; name the one that does `time`")
    return [_filled_down(day) if clocks else day for day in days], clocks, used


def _filled_down(day: Column) -> Column:
    """Repeat a date that stands only in the first row of its day, as merged cells leave it."""
    filled = day.each(bool, bool)[day.codes]
    if filled.mean() > MOST_DATED_ROWS or not only_dates(day):
        return day
    return replace(day, codes=day.codes[np.maximum.accumulate(np.arange(len(filled)) * filled)])


def _half(column: Column, side: int) -> Column:
    return column.derived(column.name, lambda text: (cells.range_ends(text) or (text, text))[side])


def only_dates(column: Column) -> bool:
    walls = each_time(replace(column, packs=["\0".join(column.sample)]), _any_order)[0]
    return not (walls[walls > 0] % DAY_SECONDS).any()


def _any_order(text: str) -> tuple[int, int]:
    day = cells.day_text(text)
    return cells.moment(words.folded(text).replace(day, "2000-01-01") if day else text, "ymd")


def counting_column(table: MeterTable, day: Column, used: list[Column]) -> Column | None:
    for column in table.columns if only_dates(day) else []:
        named = words.COUNTED_HOUR(column.name) or words.COUNTED_PERIOD(column.name)
        free = column not in used and column.sample[1:] and not words.unit_in(column.name)
        if named and free and column.mostly(COUNT.fullmatch):
            return column
    return None


def stamps_of(days: list[Column], clocks: list[Column]) -> list[Stamp]:
    """Return the possible stamps, best first. UTC goes before local time, as it has no repeated hour."""
    dates = [day for day in days if only_dates(day)]
    whole = [Stamp(day) for day in days if day not in dates]
    if dates and clocks:
        joined = [Stamp(dates[min(n, len(dates) - 1)], clock) for n, clock in enumerate(clocks[:2])]
    else:
        joined = (
            [Stamp(whole[0].day, clock) for clock in clocks[:1] if whole] if whole else [*map(Stamp, dates)]
        )
    stamps = whole + joined if whole[1:] or not dates else joined + whole
    if whole and not clocks:
        closes_days = dates and not whole[1:] and whole[0].day.mostly(LAST_MINUTE.search)
        stamps = [Stamp(dates[0]), *whole] if closes_days else whole
    zoned = [stamp for stamp in stamps if zone_named(stamp.name)]
    return [s for s in zoned if zone_named(s.name) == zone_named(zoned[0].name)] + [
        s for s in stamps if s not in zoned
    ]
