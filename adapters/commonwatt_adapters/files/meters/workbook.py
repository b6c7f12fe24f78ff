"""The sheets of a workbook, with each cell as the text that a CSV would have."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from commonwatt.schema import Refused

MOST_BYTES = 512 << 20
MOST_CELLS = 30_000_000
CELL = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,10})["']""")


@dataclass(frozen=True)
class Sheet:
    place: str
    name: str
    rows: Iterator[list[str]]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*archive.namelist()})


def sheets(path: Path, place: str) -> Iterator[Sheet]:
    if zipfile.is_zipfile(path):
        _require_small(path, place)
    try:
        with path.open("rb") as stream:  # As a stream, so that the content tells the format and not the name.
            book = CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield Sheet(f"{place}, sheet {name!r}", name, ([_text(cell) for cell in row] for row in rows))
    except CalamineError as error:
        raise Refused(f"{place} is a workbook that cannot be read ({error}); save it as CSV") from None


def _require_small(path: Path, place: str) -> None:
    """A sheet is held as a full rectangle, so one cell in a far corner would take all memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise Refused(f"{place} unpacks to more than {MOST_BYTES >> 20} MB; save it as CSV")
        for name in (name for name in archive.namelist() if name.endswith(".xml")):
            content, width, height = archive.read(name), (0, b""), 0
            if b"<!ENTITY" in content:
                raise Refused(f"{place} declares XML entities, which no spreadsheet does; save it as CSV")
            for cell in CELL.finditer(content):
                width, height = max(width, (len(cell[1]), cell[1])), max(height, int(cell[2]))
            if height * sum((c - 64) * 26**n for n, c in enumerate(width[1][::-1])) > MOST_CELLS:
                raise Refused(f"{place} has a sheet of more than {MOST_CELLS:,} cells; save it as CSV")


def _text(cell: object) -> str:
    """Times are fractions of a day in a workbook, and so can be a hair short of their second."""
    if isinstance(cell, datetime):
        return f"{cell + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(cell, time):
        cell = timedelta(0, 3600 * cell.hour + 60 * cell.minute + cell.second, cell.microsecond)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
