"""This module reads the cells of a sheet, and groups its rows by the member or tariff that they describe."""

import re
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any, NamedTuple

from commonwatt.schema import Refused
from commonwatt.words import some_of
from commonwatt_adapters.documents.problems import MOST_LISTED
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.spreadsheets.cells import CellError, CellReader, decimal_mark
from commonwatt_adapters.sources.files.spreadsheets.headings import may_repeat
from commonwatt_adapters.sources.files.spreadsheets.keys import SheetKey
from commonwatt_adapters.sources.files.spreadsheets.sheets import SheetTable

TOTAL = re.compile(r"(total|sum|summe|gesamt)(:.*| \d.*)?", re.IGNORECASE)


class Cell(NamedTuple):
    value: Any
    row: int
    column: int


# The cells of a row that are not blank.
SheetRow = dict[SheetKey, Cell]
# The rows of each member by id, or of each tariff by its date, which the first may lack.
RowGroups = dict[Any, list[SheetRow]]


def refuse(faults: list[str]) -> None:
    """Refuse a file with the first few of its faults, if it has any."""
    if faults:
        more = [f"and {len(faults) - MOST_LISTED:,} more"] * (len(faults) > MOST_LISTED)
        raise Refused("\n".join([*faults[:MOST_LISTED], *more, "Nothing was stored."]))


def rows_by_identity(
    sheet: SheetTable, currency: str, hints: Hints, *, any_named: bool
) -> tuple[RowGroups, list[str]]:
    """Return the rows of each member or tariff, and notes on how they were read.

    A sheet of tariffs needs no column `from`, unless `any_named` says that a stored tariff has a date.
    """
    headings = list(enumerate(sheet.headings))
    refuse([f"{sheet.place_of(sheet.header_row, n)}: {each.problem}" for n, each in headings if each.problem])
    identity = next(key for key in sheet.subject.keys if key.path == sheet.subject.identity)
    column = next((n for n, each in headings if each.key == identity), None)
    if column is None and (any_named or identity.type == "id"):
        advice = f"add one, to say which of the {sheet.subject.name} each row is"
        refuse([f"{sheet.place_of(sheet.header_row)}: there is no column {identity.heading}; {advice}"])
    groups: RowGroups = {}
    name, faults, notes, continued = None, list[str](), list[str](), list[str]()
    for number, row in _read_rows(sheet, currency, hints, notes, faults):
        if identity in row:
            name = row[identity].value
        elif groups and all(key.lists for key in row):
            continued += [str(number)] * (name is not None)
        elif identity.type == "id" or name is not None:
            faults.append(f"{sheet.place_of(number, column)}: it is empty; fill it in, or remove the row")
        groups.setdefault(name, []).append(row)
    refuse(faults or [f"{sheet.place} has no rows below its header"] * (not groups))
    if continued:
        notes.append(f"Added to the row above, as {identity.heading} is empty: row {some_of(continued)}.")
    return groups, notes


def _read_rows(
    sheet: SheetTable, currency: str, hints: Hints, notes: list[str], faults: list[str]
) -> Iterator[tuple[int, SheetRow]]:
    """Yield each row that has values. One with several metering points is yielded once for each of them."""
    keys = {n: heading.key for n, heading in enumerate(sheet.headings) if heading.key}
    numeric = [n for n, key in keys.items() if key.type in ("number", "fraction") and not key.holds_several]
    mark = decimal_mark(
        (row[n] for row in sheet.rows for n in numeric if row[n:]), sheet.separator, hints.decimal
    )
    reader = CellReader(currency, hints, mark, not sheet.separator, notes)
    for number, texts in _filled_rows(sheet, keys, notes, faults):
        cells: dict[SheetKey, list[Cell]] = {}
        known = len(faults)
        for column, key in keys.items():
            text = texts[column] if texts[column:] else ""
            for part in re.split(r"\s*[,;\n]\s*(?!\d+[eE]\+)", text) if may_repeat(key) else [text]:
                try:
                    if (value := reader.read(part, key, sheet.headings[column].unit)) is not None:
                        cells.setdefault(key, []).append(Cell(value, number, column))
                except CellError as error:
                    faults.append(f"{sheet.place_of(number, column)}: {part!r:.60} {error}")
        if cells and len(faults) == known:
            yield from ((number, dict(zip(cells, each, strict=True))) for each in product(*cells.values()))


def _filled_rows(
    sheet: SheetTable, known: Collection[int], notes: list[str], faults: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are neither blank nor comments, totals or the header again, and note the rest."""
    header, passed, ignored = [heading.text for heading in sheet.headings], list[str](), set[int]()
    for number, texts in enumerate(sheet.rows, start=sheet.header_row + 1):
        filled = [n for n, text in enumerate(texts) if text]
        if not filled or texts == header:
            continue
        first = texts[filled[0]]
        if first.startswith("# ") or TOTAL.fullmatch(first) or not any(n in known for n in filled):
            passed.append(str(number))
        elif filled[-1] >= len(header):
            cause = f"the header has {len(header)} cells and this row has {len(texts)}"
            faults.append(
                f"{sheet.place_of(number)}: {cause}; put quotes around a cell that holds the separator"
            )
        else:
            ignored.update(n for n in filled if n not in known)
            yield number, texts
    ignored.update(n for n, text in enumerate(header) if text and n not in known)
    if ignored:
        notes.append(f"Ignored: column {some_of([sheet.label(n) for n in sorted(ignored)], 20)}.")
    if passed:
        notes.append(f"Passed over, as totals or notes: row {some_of(passed)}.")
