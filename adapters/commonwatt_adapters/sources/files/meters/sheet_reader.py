"""This script reads a workbook in a process of its own, within limits.

calamine holds a sheet as a full rectangle, and aborts its process if there is no memory for that. Each sheet
is announced by a line of JSON on standard output, and its rows are written to a numbered file.
"""

import json
import sys
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

ROWS_AT_ONCE = 500


class WorkbookLimits(NamedTuple):
    """These limits hold for a whole workbook, except `sheet_cells`, which holds for each sheet."""

    cells: int
    sheet_cells: int
    characters: int
    memory_bytes: int
    seconds: int


def main(path: Path, folder: Path, limits: WorkbookLimits) -> None:
    _limit_resources(limits)
    with path.open("rb") as stream:  # As a stream, so that the content tells the format and not the name.
        book = CalamineWorkbook.from_filelike(stream)
    cells, characters = limits.cells, limits.characters
    for number, name in enumerate(book.sheet_names):
        _report(sheet=name)
        sheet = book.get_sheet_by_name(name)
        height, width = (n + 1 for n in sheet.end or (-1, -1))
        if height * width > min(cells, limits.sheet_cells):
            return _report(rows=height, columns=width)
        cells -= height * width
        if (characters := characters - _write(sheet, folder / str(number), characters)) < 0:
            return _report(too_much_text=True)
        _report(file=str(number))
    return None


def _write(sheet: CalamineSheet, path: Path, most_characters: int) -> int:
    """Write the rows from A1 on, some in each line, and return how many characters they have."""
    (above, left), rows, characters = sheet.start or (0, 0), sheet.to_python(skip_empty_area=True), 0
    with path.open("w", encoding="ascii") as stream:
        for first in range(0, above, ROWS_AT_ONCE):
            print(json.dumps([[""] * (left + sheet.width)] * min(ROWS_AT_ONCE, above - first)), file=stream)
        for first in range(0, len(rows), ROWS_AT_ONCE):
            some = [[""] * left + [_text(cell) for cell in row] for row in rows[first : first + ROWS_AT_ONCE]]
            if (characters := characters + sum(sum(map(len, row)) for row in some)) > most_characters:
                break
            print(json.dumps(some), file=stream)
    return characters


def _text(cell: object) -> str:
    """Return a cell as text. Times are rounded to seconds, as a workbook keeps them as fractions of a day."""
    if isinstance(cell, datetime):
        return f"{cell + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(cell, time):
        cell = timedelta(0, 3600 * cell.hour + 60 * cell.minute + cell.second, cell.microsecond)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _limit_resources(limits: WorkbookLimits) -> None:
    """Limit this process's memory and CPU time, unless the system cannot or has set a lower limit."""
    with suppress(ImportError):
        import resource

        wanted = {resource.RLIMIT_AS: limits.memory_bytes, resource.RLIMIT_CPU: limits.seconds}
        for kind, most in (wanted | {resource.RLIMIT_CORE: 0}).items():
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))


def _report(**report: object) -> None:
    print(json.dumps(report), flush=True)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), Path(sys.argv[2]), WorkbookLimits(*map(int, sys.argv[3:])))
    except CalamineError as error:
        _report(error=str(error))
    except OSError as error:
        _report(errno=error.errno, error=error.strerror)
