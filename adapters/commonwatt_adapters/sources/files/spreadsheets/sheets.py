"""This module finds the tables of members and of tariffs in a CSV file or a workbook."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.reader import chosen_parts
from commonwatt_adapters.sources.files.meters.sheet_sizes import column_letters
from commonwatt_adapters.sources.files.meters.unpacking import TextPart
from commonwatt_adapters.sources.files.meters.workbook import Worksheet
from commonwatt_adapters.sources.files.spreadsheets.headings import Heading, count_known, read_headings
from commonwatt_adapters.sources.files.spreadsheets.recognition import is_header_of, is_time_series
from commonwatt_adapters.sources.files.spreadsheets.subjects import SUBJECTS, SheetSubject

LARGEST_RECOGNISED = 16 << 20
HEADER_ROWS, ROWS_JUDGED, MOST_ROWS, MOST_COLUMNS = 30, 200, 1_000_000, 500
SEPARATORS = ",;\t|"
# These do not print, but names in Persian and the Indic scripts need them.
JOINERS = "\u200c\u200d"


@dataclass(frozen=True)
class SheetTable:
    place: str
    subject: SheetSubject
    separator: str
    """What separates the cells of a text; empty for a workbook."""
    header_row: int
    """The number of the header's row, from 1 as a spreadsheet shows it."""
    headings: list[Heading]
    rows: list[list[str]]
    """The rows below the header."""

    def place_of(self, row: int, column: int | None = None) -> str:
        return f"{self.place}, row {row}" + ("" if column is None else f", column {self.label(column)}")

    def label(self, column: int) -> str:
        text = self.headings[column].text if column < len(self.headings) else ""
        return column_letters(column + 1) + (f" ({text:.40})" if text else "")


def find_sheets(path: Path, hints: Hints, subject: SheetSubject | None) -> tuple[list[SheetTable], list[str]]:
    """Return the sheets of members and of tariffs in a file, and the places of its other parts.

    Unless the user names the `subject`, a file with readings or prices in any part has no such sheets.
    """
    if not subject and not _may_be_recognised(path, hints):
        return [], []
    sheets, others = list[SheetTable](), list[str]()
    for part in chosen_parts(path, hints):
        separator = _separator(part) if isinstance(part, TextPart) else ""
        head, rows = list[list[str]](), _rows(part, separator, strict=False)
        with suppress(Refused):
            head.extend(islice(rows, ROWS_JUDGED))
        sheet = _below_header(part.place, separator, head, subject)
        if not subject and is_time_series(head, sheet.headings if sheet else []):
            return [], []
        if sheet:
            # A text is read again strictly, since an open quote would silently swallow the rows below it.
            whole = list(_rows(part, separator)) if separator else [*head, *rows]
            sheets.append(replace(sheet, rows=whole[sheet.header_row :]))
        elif any(map(any, head)):
            others.append(part.place)
    _require_one_of_each(sheets, path, subject)
    return sheets, others


def _may_be_recognised(path: Path, hints: Hints) -> bool:
    """A pipe can be read only once, and most flags make sense only for readings or prices."""
    is_small = path.is_file() and path.stat().st_size <= LARGEST_RECOGNISED
    return is_small and replace(hints, sheet=None, dates=None, decimal=None, encoding=None) == Hints()


def _require_one_of_each(sheets: list[SheetTable], path: Path, asked: SheetSubject | None) -> None:
    if asked and not sheets:
        raise Refused(f"{path} has no header for {asked.name}; a row such as {','.join(asked.usual)} is one")
    for subject in SUBJECTS.values():
        places = [sheet.place.removeprefix(f"{path}, ") for sheet in sheets if sheet.subject is subject]
        if len(places) > 1:
            raise Refused(f"{path} has {subject.name} in {' and in '.join(places)}; choose one with --sheet")


def _below_header(
    place: str, separator: str, head: list[list[str]], asked: SheetSubject | None
) -> SheetTable | None:
    """Return the table under the first row that names several keys, since a title may name one by chance."""
    tables = [
        SheetTable(place, subject, separator, n, read_headings(row[:MOST_COLUMNS], subject), head[n:])
        for n, row in islice(((n, row) for n, row in enumerate(head, start=1) if any(row)), HEADER_ROWS)
        for subject in SUBJECTS.values()
        if count_known(row[:MOST_COLUMNS], subject)
        and 2 * sum(c[:1].isdigit() for c in row) < sum(map(bool, row))
    ]
    tables = [each for each in tables if each.subject is asked or is_header_of(each.subject, each.headings)]

    def rank(table: SheetTable) -> tuple[int, int, int]:
        known = sum(bool(each.key) for each in table.headings)
        return table.header_row if known > 1 else ROWS_JUDGED + 1, -known, -len(table.headings)

    best = min(tables, key=rank, default=None)
    return best if best and asked in (None, best.subject) else None


def _separator(text: TextPart) -> str:
    """Return the separator that splits a row into the most known headings."""
    lines = text.head().split("\n", HEADER_ROWS)[:HEADER_ROWS]

    def known_headings(separator: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(
                row[:MOST_COLUMNS]
                for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
                if row[1:]
            )
        known = (count_known(row, subject) for row in rows for subject in SUBJECTS.values())
        return max(known, default=0), len(rows)

    return max(SEPARATORS, key=known_headings)


def _rows(part: TextPart | Worksheet, separator: str, *, strict: bool = True) -> Iterator[list[str]]:
    if isinstance(part, Worksheet):
        yield from _tidied(part.rows, part.place)
        return
    with part.open() as stream:
        lines = (line.lstrip("\ufeff").rstrip("\x1a") for line in stream)
        yield from _tidied(
            csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict), part.place
        )


def _tidied(rows: Iterable[list[str]], place: str) -> Iterator[list[str]]:
    """Yield the rows without the space around their cells, or characters that cannot be seen."""
    number = 0
    try:
        for number, row in enumerate(rows, start=1):
            if number > MOST_ROWS:
                raise Refused(f"{place} has more than {MOST_ROWS:,} rows; split it")
            yield [(cell if cell.isprintable() else "".join(map(_visible, cell))).strip() for cell in row]
    except csv.Error:
        cause = "a cell does not end at its closing quote; is a quote left open?"
        raise Refused(f"{place}, row {number + 1}: {cause}") from None


def _visible(character: str) -> str:
    if character.isprintable() or character in f"\n{JOINERS}":
        return character
    return " " if character.isspace() and character != "\r" else ""
