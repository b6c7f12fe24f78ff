"""This module turns tables that run sideways into tables with one row for each interval."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.columns import Column, MeterTable
from commonwatt_adapters.sources.files.meters.numbers import is_numeric
from commonwatt_adapters.sources.files.meters.time_cells import is_clock, is_time, range_ends

FEWEST_COLUMNS = 23
NUMBERED = re.compile(r"\D{0,12}?(\d{1,3})\D{0,8}")


def blocks(table: MeterTable) -> list[MeterTable]:
    """Split tables that stand side by side. Each has its own times, under the first column's heading."""
    first = table.columns[0]
    cuts = [n for n, column in enumerate(table.columns) if column.name == first.name and column.sample]
    parts = [table.columns[a:b] for a, b in pairwise([*cuts, len(table.columns)])]
    if len(parts) < 2 or not all(part[0].mostly(is_time) and any(map(is_numeric, part)) for part in parts):
        return [table]
    return [
        replace(table, place=f"{table.place}, table {n}", columns=p) for n, p in enumerate(parts, start=1)
    ]


def by_interval(table: MeterTable) -> MeterTable:
    """Turn a table with a row a day and a column for each interval into one with a row for each interval."""
    labels = {column: _without_unit(column.name) for column in table.columns}
    slots = {column: label for column, label in labels.items() if is_clock(label) or range_ends(label)}
    name = "time of day"
    if len(slots) < FEWEST_COLUMNS:
        slots = {c: found[1] for c, label in labels.items() if (found := NUMBERED.fullmatch(label))}
        numbers, name = [int(label) for label in slots.values()], "period"
        counts_up = len(slots) >= FEWEST_COLUMNS and numbers[0] < 2 and (np.diff(numbers) == 1).all()
        if not counts_up or len(slots) not in (24, 25, 48, 50, 96, 100):
            return table
    sizes = [sum(1 for _ in column.texts()) for column in slots]
    codes = np.stack(
        [c.codes + first for c, first in zip(slots, np.cumsum([0, *sizes]), strict=False)], 1
    ).ravel()
    title = f"{len(slots)} columns a day {words.unit_in(next(iter(slots)).name) or ''}".strip()
    values = Column(title.replace("a day", "of intervals"), codes, [p for c in slots for p in c.packs])
    times = Column(name, np.tile(np.arange(len(slots)), len(table.lines)), ["\0".join(slots.values())])
    kept = [c for c in table.columns if c not in slots and not words.TOTAL(c.name)]
    others = [Column(column.name, column.codes.repeat(len(slots)), column.packs) for column in kept]
    return replace(table, columns=[*others, times, values], lines=table.lines.repeat(len(slots)), by_day=True)


def _without_unit(name: str) -> str:
    return re.sub(r"(?i)[\[(]?\b[km]?wh?\b[\])]?", "", name).strip()
