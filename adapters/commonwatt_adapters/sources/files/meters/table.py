"""This module finds the table in a text or a worksheet: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, zip_longest
from typing import TypeAlias

import numpy as np

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.columns import ColumnBuilder, MeterTable, cleaned
from commonwatt_adapters.sources.files.meters.numbers import is_number
from commonwatt_adapters.sources.files.meters.split_dates import with_whole_dates
from commonwatt_adapters.sources.files.meters.time_cells import is_dated, is_numeric_time, is_time
from commonwatt_adapters.sources.files.meters.unpacking import TextPart
from commonwatt_adapters.sources.files.meters.workbook import Worksheet

Progress: TypeAlias = Callable[[range], Iterable[int]]
Row: TypeAlias = list[str]

SEPARATORS = ";\t|,"
ROWS_SEARCHED, ROWS_AT_ONCE, MOST_COLUMNS = 200, 500, 2000
CHARACTERS_AT_ONCE = 1 << 20


class NoTable(Refused):
    """This part of the file has no table, though its other parts may have one."""


def read_table(part: TextPart | Worksheet, progress: Progress | None = None) -> MeterTable:
    if isinstance(part, Worksheet):
        return _table(part.rows, part.place, part.name, "")
    head = part.head().split("\n")[:ROWS_SEARCHED]
    separator = max(SEPARATORS, key=lambda separator: _separator_score(head, separator))
    rows = csv.reader(chain.from_iterable(_lines(part, progress)), delimiter=separator, skipinitialspace=True)
    try:
        return _table(rows, part.place, "", separator)
    except csv.Error:
        raise Refused(
            f"{part.place}, line {rows.line_num}: a cell does not end; is a quote left open?"
        ) from None


def _lines(text: TextPart, progress: Progress | None) -> Iterator[list[str]]:
    with text.open() as stream:
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        for _ in (progress or iter)(range(0, text.path.stat().st_size, CHARACTERS_AT_ONCE)):
            yield stream.readlines(CHARACTERS_AT_ONCE)
        yield stream.readlines()


def _separator_score(lines: list[str], separator: str) -> tuple[int, int]:
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row[1:])
    dated, counted = (
        sum(_position(row, test) is not None for row in rows) for test in (is_dated, is_numeric_time)
    )
    return max(dated, counted), len(rows)


def _position(row: Row, test: Callable[[str], object]) -> int | None:
    return next((n for n, cell in enumerate(row[:30]) if test(cleaned(cell))), None)


def _first_row(head: list[Row], place: str) -> tuple[int, int]:
    """Return the first row of data and the column of its time. A preamble has dates too, but only few."""
    dated, counted = ([_position(row, test) for row in head] for test in (is_dated, is_numeric_time))
    at = dated if 3 * sum(n is not None for n in dated) >= sum(n is not None for n in counted) else counted
    usual = Counter(n for n, row in zip(at[::-1], head[::-1], strict=True) if n is not None and row[1:])
    if not usual:
        cause = "has no rows that hold a date, such as 2025-06-01 12:00, and a value"
        raise NoTable(f"{place} {cause}; the plain format is time,member,import_kwh,export_kwh")
    column = usual.most_common(1)[0][0]
    rows = [n for n in range(len(head)) if at[n] == column and head[n][1:]]
    titles = [n for n, row in enumerate(head[: rows[min(2, len(rows) - 1)]]) if _is_header(row, column)]
    # A header among the first dated rows shows that those above it belong to the preamble.
    titles = [n for n in titles if head[n] not in head[:n] and any(map(words.TIME, head[n]))]
    return next(n for n in rows if n > max(titles, default=-1)), column


def _is_header(row: Row, column: int) -> bool:
    filled = [cleaned(cell) for cell in row if cleaned(cell)]
    texts = [cell for cell in filled if not is_number(cell) and not is_time(cell)]
    if len(row) <= max(column, 1) or is_dated(cleaned(row[column])) or row[0].startswith("# "):
        return False
    return (len(filled) > 20 and not is_number(filled[0])) or (
        len(texts) == len(filled) > 0 and any(map(cleaned, row[1:]))
    )


def _header(above: list[Row], column: int) -> tuple[int, Row]:
    """Return the header's first row and its names. Units or repeated names are joined to the rows above."""
    last = next((n for n in reversed(range(len(above))) if _is_header(above[n], column)), None)
    if last is None:
        return len(above), []
    first, names = last, [cleaned(cell) for cell in above[last]]
    while first > max(last - 3, 0) and _is_header(above[first - 1], column):
        filled = [name for name in names if name]
        blocks = names.count(names[column])
        if words.TIME(names[column]) and len({*filled}) * blocks >= len(filled):
            break
        first -= 1
        upper = [cleaned(cell) for cell in above[first]]
        for n in range(column + 2, len(upper)):  # A merged cell has its text in the first of its columns.
            upper[n] = upper[n] or (upper[n - 1] if names[n:] and names[n] else "")
        names = [" ".join(filter(None, pair)) for pair in zip_longest(upper, names)]
    return first, names


def _table(rows: Iterator[Row], place: str, sheet: str, separator: str) -> MeterTable:
    rows = with_whole_dates(rows, ROWS_SEARCHED)
    head = list(islice(rows, ROWS_SEARCHED))
    first, column = _first_row(head, place)
    top, names = _header(head[:first], column)
    # Rows between the header and the first date are data too, so that a damaged one is not passed over.
    first = max((n + 1 for n in range(top, first) if _is_header(head[n], column)), default=first)
    names = names or [f"column {n + 1}" for n in range(len(head[first]))]
    if len(names) > MOST_COLUMNS:
        raise Refused(f"{place}, line {top + 1}: there are more than {MOST_COLUMNS:,} columns; remove some")
    above = [" | ".join(filter(None, map(cleaned, row))) for row in head[:top]]
    table = MeterTable(place, top + 1, [], np.zeros(0), [line for line in above if line], sheet, separator)
    builders, lines = [ColumnBuilder() for _ in names], bytearray()
    line, rest = (
        1 + first + sum(cell.count("\n") for row in head[:first] for cell in row if separator),
        chain(head[first:], rows),
    )
    while some := list(islice(rest, ROWS_AT_ONCE)):
        numbers, line = np.arange(line, line + len(some), dtype=np.int32), line + len(some)
        if separator and "\n" in "".join(chain.from_iterable(some)):
            line += _count_multiline_cells(some, numbers, table)
        if {*map(len, some)} != {len(names)}:
            some = [_padded(row, len(names), int(n), table) for row, n in zip(some, numbers, strict=True)]
        for builder, cells in zip(builders, zip(*some, strict=True), strict=True):
            builder.add(cells)
        lines += numbers.tobytes()
    table.columns = [builder.built(name) for builder, name in zip(builders, names, strict=True)]
    table.lines = np.frombuffer(lines, np.int32)
    return table


def _count_multiline_cells(rows: list[Row], numbers: np.ndarray, table: MeterTable) -> int:
    """Correct the line numbers for cells of several lines, and return how many lines those add.

    A note may run over several lines, but not over lines that are readings.
    """
    added = 0
    for n, row in enumerate(rows):
        numbers[n] += added
        further = [line for cell in row for line in cell.split("\n")[1:]]
        if any(table.separator in line and re.search(r"\d{4}|\d:\d\d", line) for line in further):
            raise Refused(f"{table.place}, line {numbers[n]}: a cell does not end; is a quote left open?")
        added += len(further)
    return added


def _padded(row: Row, width: int, line: int, table: MeterTable) -> Row:
    if len(row) < width:
        table.short_rows[line] = len(row)
    elif "".join(row[width:]).strip() and _position(row, is_dated) is not None:
        advice = "; with decimal commas, separate the cells by ;" if table.separator == "," else ""
        cause = f"the header has {width} cells and this row has {len(row)}{advice}"
        raise Refused(f"{table.place}, line {line}: {cause}")
    return (row + [""] * width)[:width]
