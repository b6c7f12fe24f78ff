"""This module lays members or tariffs out as the rows of a sheet that imports back to the same."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from pydantic import BaseModel

from commonwatt_adapters.sources.files.spreadsheets.cells import FORMULA, NO_VALUES, looks_like_cents
from commonwatt_adapters.sources.files.spreadsheets.keys import (
    SheetKey,
    Values,
    all_values,
    is_items,
    values_of,
)
from commonwatt_adapters.sources.files.spreadsheets.subjects import SheetSubject


def sheet_rows(
    subject: SheetSubject, entries: Sequence[BaseModel], currency: str
) -> Iterator[list[str | Decimal]]:
    """Yield the header and the rows. A key has a column if it is a usual one, or if any entry sets it."""
    stored = [values_of(entry) for entry in entries]
    used = dict.fromkeys(path for values in stored for path, _ in all_values(values))
    columns = []
    for key in sorted(subject.keys, key=lambda key: (key.path != subject.identity, bool(key.lists))):
        if key.is_named:
            columns += [key.named(path[-1]) for path in used if path[:-1] == key.path]
        elif key.path in used or key.heading in subject.usual:
            columns.append(key)
    yield [key.heading for key in columns]
    for values in stored:
        for row in _rows(values):
            row[subject.identity] = values.get(subject.identity)
            yield [_cell(row.get(key.path), key, currency) for key in columns]


def _rows(values: Values) -> list[Values]:
    """Return an item's own values in its first row, beside a row for each entry of its lists."""
    own = {path: value for path, value in values.items() if not is_items(value)}
    lists = [[row for item in value for row in _rows(item)] for value in values.values() if is_items(value)]
    beside = zip_longest([own], *lists, fillvalue=Values())
    return [{path: value for part in parts for path, value in part.items()} for parts in beside]


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return " ".join(map(str, value)) or NO_VALUES
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _cell(value: Any, key: SheetKey, currency: str) -> str | Decimal:
    text = "" if value is None else as_text(value)
    if type(value) in (int, float):
        return f"{text} {currency}" if looks_like_cents(key, value, currency) else Decimal(text)
    # An import takes one apostrophe off such a text, so one that has its own needs another.
    return f"'{text}" if text.startswith("'") and FORMULA.match(text) else text
