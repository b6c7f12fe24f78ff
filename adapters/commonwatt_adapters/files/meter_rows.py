"""The rows of a meter file as numbers, member by member, in the order of the file."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from commonwatt.metering.readings import ABSENT
from commonwatt.schema import Refused
from commonwatt_adapters.files.meter_cells import Numbers, SkippedTime, instants
from commonwatt_adapters.files.meter_header import Header, column_names

# `stamp` and `later` differ for a local time that happened twice. `seconds` is 0 unless the row gives it.
ROW = np.dtype([(name, np.int64) for name in ("line", "stamp", "later", "seconds", "first", "second")])
Rows: TypeAlias = NDArray[Any]
Progress: TypeAlias = Callable[[range], Iterable[int]]

# To read these back would pass them off as measured.
NOT_MEASURED = frozenset(("missing", "partial", "estimated"))
CHARACTERS_AT_ONCE = 1 << 20
remembered = lru_cache(maxsize=1 << 17)


def read_rows(
    text: str,
    path: Path,
    header: Header,
    zone: ZoneInfo,
    member: str | None,
    ends_interval: bool,
    progress: Progress | None,
) -> dict[str, Rows]:
    """Of the members that were not asked for there are only the names."""
    parse = _RowParser(header, Numbers(text, header.separator), zone, ends_interval)
    found: dict[str, array[int]] = {}
    for line, cells in _records(text, path, header, progress):
        try:
            name = parse.name(cells, member)
            if name not in found:
                found[name] = array("q")
            if member in (None, name) and (row := parse.row(cells)):
                found[name].append(line)
                found[name].extend(row)
        except ValueError as fault:
            if column_names(cells) != header.columns:  # Files joined end to end repeat their header.
                raise Refused(f"{path}, line {line}: {fault}") from None
    return {
        name: np.frombuffer(values, ROW)
        for name, values in found.items()
        if values or member not in (None, name)
    }


def _records(
    text: str, path: Path, header: Header, progress: Progress | None
) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(text, progress)
    for _ in range(header.line):
        next(lines)
    table, line = csv.reader(lines, delimiter=header.separator, skipinitialspace=True), header.line + 1
    try:
        for cells in table:
            if "".join(cells).strip() and not cells[0].startswith("# "):
                if header.line + table.line_num > line and _swallowed_rows(cells, header):
                    raise csv.Error
                yield line, cells
            line = header.line + table.line_num + 1
    except csv.Error:
        raise Refused(f"{path}, line {line}: a cell does not end; is a quote left open?") from None


def _swallowed_rows(cells: list[str], header: Header) -> bool:
    """A note may run over several lines, but not over lines that are readings."""
    further = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(line.count(header.separator) >= 2 and re.search(r"\d{4}", line) for line in further)


def _lines(text: str, progress: Progress | None) -> Iterator[str]:
    start = 0
    for mark in (progress or iter)(range(0, len(text), CHARACTERS_AT_ONCE)):
        end = text.find("\n", mark + CHARACTERS_AT_ONCE) + 1 or len(text)
        yield from re.findall(r".*\n|.+", text[start:end])
        start = end


class _RowParser:
    def __init__(self, header: Header, numbers: Numbers, zone: ZoneInfo, ends_interval: bool) -> None:
        self._header = header
        used = header.time, *header.energy, header.name, header.minutes, header.quality
        self._fewest = 1 + max(column for column in used if column is not None)
        self._most = len(header.columns)
        self._instants = remembered(partial(instants, zone=zone, ends_interval=ends_interval))
        self._energy, self._seconds = remembered(numbers.milliwatt_hours), remembered(numbers.seconds)

    def name(self, cells: list[str], member: str | None) -> str:
        header = self._header
        if len(cells) < self._fewest or "".join(cells[self._most :]).strip():
            split = len(cells) > self._most and header.separator == ","
            advice = "; with decimal commas, separate the cells by ;" if split else ""
            raise ValueError(
                f"the header has {len(header.columns)} cells and this row has {len(cells)}{advice}"
            )
        name = member if header.name is None else cells[header.name].strip()
        if not name:
            advice = "fill it in, or remove the row if it holds totals or units"
            raise ValueError(f"{header.columns[header.name or 0]} is empty; {advice}")
        return name

    def row(self, cells: list[str]) -> tuple[int, ...] | None:
        header = self._header
        try:
            first = self._energy(cells[column := header.energy[0]])
            second = self._energy(cells[column := header.energy[1]])
            seconds = 0 if header.minutes is None else self._seconds(cells[column := header.minutes])
            stamp, later = self._instants(cells[column := header.time])
        except ValueError as fault:
            if isinstance(fault, SkippedTime) and first == second == ABSENT:
                return None  # A sheet with 24 hours in every day leaves the skipped one blank.
            raise ValueError(f"{header.columns[column]} {fault}") from None
        if header.quality is not None and cells[header.quality].strip().lower() in NOT_MEASURED:
            first = second = ABSENT
        return stamp, later, seconds, first, second
