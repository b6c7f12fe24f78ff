"""This module applies a sheet's rows to the members or the tariffs that are stored."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any

from pydantic import BaseModel

from commonwatt.words import count
from commonwatt_adapters.documents.problems import Problem
from commonwatt_adapters.documents.trees import KeyPath
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.spreadsheets.headings import normalised
from commonwatt_adapters.sources.files.spreadsheets.keys import (
    NAMING_KEYS,
    KeySteps,
    SheetKey,
    Values,
    all_values,
    is_items,
    values_of,
)
from commonwatt_adapters.sources.files.spreadsheets.rows import (
    Cell,
    RowGroups,
    SheetRow,
    refuse,
    rows_by_identity,
)
from commonwatt_adapters.sources.files.spreadsheets.sheets import SheetTable
from commonwatt_adapters.sources.files.spreadsheets.subjects import TARIFFS
from commonwatt_adapters.sources.files.spreadsheets.writing import as_text


@dataclass
class SheetItem:
    """An item holds what the rows say of one member or tariff, or of one entry in a list of theirs."""

    row: int
    cells: dict[KeySteps, Cell] = field(default_factory=dict)
    lists: dict[KeySteps, list["SheetItem"]] = field(default_factory=dict)

    @property
    def values(self) -> Values:
        return {path: cell.value for path, cell in self.cells.items()}


class SheetUpdate:
    """An update holds the whole list as a sheet leaves it, and knows the cell that each value came from.

    A key without a column keeps its stored value, and a blank cell resets it. If a list such as `assets` has
    any column, the rows of a member give that whole list. With `whole_list`, an entry without a row goes.
    """

    def __init__(
        self,
        sheet: SheetTable,
        stored: Sequence[BaseModel],
        currency: str,
        hints: Hints,
        *,
        whole_list: bool = False,
    ) -> None:
        subject = sheet.subject
        before = {values.get(subject.identity): values for values in map(values_of, stored)}
        self.sheet = sheet = _with_stored_names(sheet, before.values())
        self._columns = {heading.key: n for n, heading in enumerate(sheet.headings) if heading.key}
        self._places: dict[KeyPath, tuple[int, int | None]] = {}
        self._kept: set[KeyPath] = set()
        groups, notes = rows_by_identity(sheet, currency, hints, any_named=any(before))
        refuse([*_mangled_ids(sheet, groups, before.values()), *_contradictions(sheet, groups)])
        names = [name for name in before | groups if name in groups or not whole_list]
        if subject is TARIFFS:
            names.sort(key=lambda day: day or "")
        self.entries: list[dict[str, Any]] = []
        """The whole list, as a configuration would write it."""
        for n, name in enumerate(names):
            values = before.get(name, {})
            if name in groups:
                values = self._merged(_item_of(groups[name]), values, (), (subject.setting, n))
                notes += [_understood(values)] * (subject is TARIFFS)
            self.entries.append(_nested(values))
        found = count(len(groups), subject.name.removesuffix("s"))
        self.notes = [f"Read {found} from {sheet.place}, with the header in row {sheet.header_row}.", *notes]
        self.absent = [name for name in names if name not in groups]
        """The ids or the dates of the entries that stay although the sheet lacks them."""

    def located(self, problem: Problem) -> str:
        """Return a fault in the configuration with the cell that it came from, or else with its row."""
        place = problem.place
        nearest = next((place[:n] for n in range(len(place), 0, -1) if place[:n] in self._places), None)
        where = self.sheet.place_of(*self._places[nearest]) if nearest else self.sheet.place
        kept = " (that value is the ledger's; an empty column for it clears it)" * (place in self._kept)
        return f"{where}: {problem.sentence}{kept}"

    def _merged(self, item: SheetItem, stored: Values, within: KeySteps, place: KeyPath) -> Values:
        """Return an item's values, with the stored ones that have no column, and remember their cells."""

        def place_of(path: KeySteps) -> KeyPath:
            return (*place, *path[len(within) :])

        given: Values = {}
        self._places[place] = item.row, None
        for key, column in self._columns.items():
            if _list_of(key) == within:
                cell = item.cells.get(key.path, Cell(None, item.row, column))
                given[key.path] = cell.value
                self._places[place_of(key.path)] = cell.row, cell.column
        for path in _lists_in(within, self._columns):
            inner = item.lists.get(path, [])
            pairs = enumerate(zip(inner, _counterparts(inner, stored.get(path) or []), strict=True))
            given[path] = [
                self._merged(new, old, path, (*place_of(path), n)) for n, (new, old) in pairs
            ] or None
        self._kept.update(map(place_of, stored.keys() - given.keys()))
        return {path: value for path, value in (stored | given).items() if value is not None}


def _understood(tariff: Values) -> str:
    """Return a tariff's values in the units that bills use, so that a misread price is seen."""
    keys = {key.path: key.heading for key in TARIFFS.keys}
    said = (f"{keys.get(path, '.'.join(path))} {as_text(value)}" for path, value in all_values(tariff))
    return f"Understood: {', '.join(said)}."


def _contradictions(sheet: SheetTable, groups: RowGroups) -> Iterator[str]:
    """Yield a fault for each cell that differs from an earlier row of the same member or tariff."""
    for rows in groups.values():
        firsts: SheetRow = {}
        for key, cell in (pair for row in rows for pair in row.items() if not pair[0].lists):
            if (first := firsts.setdefault(key, cell)).value != cell.value:
                same = f"row {first.row}, which has the same {sheet.subject.identity[0]}"
                advice = "make them agree, or leave one empty"
                if key.path == ("meter",):
                    advice = "for several meters, name the column metering_points"
                cause = f"{cell.value!r:.60} differs from {first.value!r:.60} in {same}"
                yield f"{sheet.place_of(cell.row, cell.column)}: {cause}; {advice}"


def _mangled_ids(sheet: SheetTable, groups: RowGroups, stored: Iterable[Values]) -> Iterator[str]:
    """Yield a fault for each id such as 7 for the stored 007, which would be another member or meter."""
    paths = {key.path for key in sheet.subject.keys if key.type == "id"}
    cells = [
        (k, cell) for rows in groups.values() for row in rows for k, cell in row.items() if k.path in paths
    ]
    known = {value for values in stored for path, value in all_values(values) if path in paths}
    absent = {_as_number(name).casefold(): name for name in sorted(known - {c.value for _, c in cells})}
    for key, (name, row, column) in cells:
        meant = absent.get(_as_number(name).casefold())
        if not meant or name in known or sheet.rows[row - sheet.header_row - 1][column].startswith("'"):
            continue
        # A meter's id may be corrected to its right spelling, but a member's cannot change.
        if key.path == sheet.subject.identity or name.removesuffix(".0") == _as_number(meant):
            advice = f"write {meant} in a column that is formatted as text, or '{name} if it is another"
            yield f"{sheet.place_of(row, column)}: the ledger has {meant}, and not {name}; {advice}"


def _as_number(name: str) -> str:
    """Return an id as it is once a spreadsheet has taken it for a number."""
    found = re.fullmatch(r"0*(\d+)(\.0+)?", name)
    return found[1][:15].ljust(len(found[1]), "0") if found else name


def _list_of(key: SheetKey) -> KeySteps:
    return key.lists[-1] if key.lists else ()


def _lists_in(within: KeySteps, keys: Iterable[SheetKey]) -> list[KeySteps]:
    """Return the lists that these keys lead through, directly inside the items of another."""
    pairs = (pair for key in keys for pair in pairwise(((), *key.lists)))
    return list(dict.fromkeys(inner for outer, inner in pairs if outer == within))


def _item_of(rows: list[SheetRow]) -> SheetItem:
    item = SheetItem(next(iter(rows[0].values())).row)
    for row in rows:
        item.cells = {key.path: cell for key, cell in row.items() if not key.lists} | item.cells
        _add_items(item, row, ())
    return item


def _add_items(parent: SheetItem, row: SheetRow, within: KeySteps) -> None:
    """Add a row's entry to each list. A row that repeats an entry, or leaves it blank, adds to its lists."""
    for path in _lists_in(within, row):
        cells = {key.path: cell for key, cell in row.items() if _list_of(key) == path}
        items, new = parent.lists.setdefault(path, []), SheetItem(next(iter(row.values())).row, cells)
        item = next((each for each in reversed(items) if not cells or each.values == new.values), new)
        items += [new] * (item is new)
        _add_items(item, row, path)


def _counterparts(items: list[SheetItem], stored: list[Values]) -> list[Values]:
    """Return the stored entry that each item updates, or an empty one. Those most alike are paired first."""
    pairs = []
    for (n, item), (m, old) in product(enumerate(items), enumerate(stored)):
        same = {path for path, value in item.values.items() if old.get(path) == value}
        if all(path in same for path in item.cells if path[-1] in NAMING_KEYS):
            pairs.append((-len(same), n, m))
    paired: dict[int, int] = {}
    for _, n, m in sorted(pairs):
        if n not in paired and m not in paired.values():
            paired[n] = m
    return [stored[paired[n]] if n in paired else {} for n in range(len(items))]


def _nested(values: Values, depth: int = 0) -> dict[str, Any]:
    """Return values as a configuration would write them. The first `depth` steps lead to their item."""
    tree: dict[str, Any] = {}
    for path, value in values.items():
        branch = tree
        for step in path[depth:-1]:
            branch = branch.setdefault(step, {})
        branch[path[-1]] = [_nested(item, len(path)) for item in value] if is_items(value) else value
    return tree


def _with_stored_names(sheet: SheetTable, stored: Iterable[Values]) -> SheetTable:
    """Give a fee's column the name of the stored fee that it means, so that the fee is not charged twice."""
    headings, paths = list(sheet.headings), {path for values in stored for path in values}
    for n, heading in enumerate(headings):
        if (key := heading.key) and key.is_named and key.path not in paths:
            *above, name = key.path
            peers = sorted(path for path in paths if path[:-1] == tuple(above))
            is_unnamed = len(peers) == 1 and normalised(above[-1]).startswith(normalised(name))
            meant = [path for path in peers if is_unnamed or normalised(path[-1]) == normalised(name)]
            if meant and not any(each.key and each.key.path == meant[0] for each in headings):
                headings[n] = replace(heading, key=replace(key, path=meant[0]))
    return replace(sheet, headings=headings)
