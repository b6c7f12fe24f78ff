"""This module finds what makes a sheet too large in a workbook's XML, before the sheet is loaded."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from xml.parsers import expat

from defusedxml.ElementTree import ParseError, fromstring

from commonwatt.schema import Refused

MOST_CELLS = 30_000_000
BLOCK_BYTES = 1 << 20
# A cell that ends where it begins has only a style, and takes no room.
CELL = re.compile(rb"""<(?:\w+:)?c(?=\s)[^<>]{0,200}?\sr=["']([A-Z]{1,3})(\d{1,10})["'][^<>]{0,200}(?<!/)>""")
VALUES = {f"office:{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-")}
CELLS = "table:table-cell", "table:covered-table-cell"


def sheet_too_large(place: str, rows: int, columns: int) -> Refused:
    cause = f"its cells reach to row {rows:,} and column {column_letters(columns)}"
    limit = f"{MOST_CELLS:,} cells" if rows * columns > MOST_CELLS else "a file of its size can fill"
    advice = "delete what lies outside the table, or save the table as CSV"
    return Refused(f"{place}: {cause}, which is more than {limit}; {advice}")


def require_small_sheets(archive: zipfile.ZipFile, place: str, most_cells: int, most_copies: int) -> None:
    """Refuse a sheet whose rectangle has over `most_cells`, or whose repeats make over `most_copies`."""
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Refused(f"{place} is packed in a way that no spreadsheet uses; save it as CSV")
        if member.filename == "content.xml":
            _RepeatCounter(place, most_cells, most_copies).read(_blocks(archive, member, place))
        elif member.filename.endswith(".xml"):
            rows, columns = _extent(_blocks(archive, member, place))
            if rows * columns > most_cells:
                raise sheet_too_large(
                    f"{place}, sheet {_sheet_name(archive, member.filename)!r}", rows, columns
                )


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: str) -> Iterator[bytes]:
    with archive.open(member) as stream:
        tail = b""
        for block in iter(partial(stream.read, BLOCK_BYTES), b""):
            if b"<!ENTITY" in tail + block:
                raise Refused(f"{place} declares XML entities, which no spreadsheet does; save it as CSV")
            tail = block[-8:]
            yield block


def _extent(blocks: Iterator[bytes]) -> tuple[int, int]:
    rows, letters, tail = 0, set[bytes](), b""
    for block in blocks:
        if cells := CELL.findall(tail + block):
            rows = max(rows, *(int(row) for _, row in cells))
            letters |= {column for column, _ in cells}
        tail = block[-500:]
    return rows, max((sum((c - 64) * 26**n for n, c in enumerate(each[::-1])) for each in letters), default=0)


def column_letters(column: int) -> str:
    return column_letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def _sheet_name(archive: zipfile.ZipFile, part: str) -> str:
    with suppress(KeyError, ParseError, ValueError, StopIteration):
        with archive.open("xl/_rels/workbook.xml.rels") as links, archive.open("xl/workbook.xml") as book:
            targets, sheets = fromstring(links.read(BLOCK_BYTES)), fromstring(book.read(BLOCK_BYTES))
        link = next(each.attrib["Id"] for each in targets if part.endswith(each.attrib["Target"].lstrip("/")))
        return str(next(each.attrib["name"] for each in sheets.iter() if link in each.attrib.values()))
    return part


class _RepeatCounter:
    """This counter expands the equal rows and cells that OpenDocument writes once, with a count.

    Empty ones at the end of a sheet take no memory, and are not counted.
    """

    def __init__(self, place: str, most_cells: int, most_copies: int) -> None:
        self._file = self._place = place
        self._cells_left, self._copies_left = most_cells, most_copies
        self._row = self._row_count = self._column = self._height = self._width = 0

    def read(self, blocks: Iterator[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._begin
        with suppress(expat.ExpatError):  # The reader says what is wrong with it.
            for block in blocks:
                parser.Parse(block)

    def _begin(self, tag: str, keys: dict[str, str]) -> None:
        if tag in CELLS:
            count = _count(keys.get("table:number-columns-repeated"))
            self._column += count
            if keys.get("office:value-type") == "string" or "table:formula" in keys or VALUES & keys.keys():
                self._fill(count)
        elif tag == "table:table-row":
            self._row_count, self._column = _count(keys.get("table:number-rows-repeated")), 0
            self._row += self._row_count
        elif tag == "table:table":
            self._place = f"{self._file}, sheet {keys.get('table:name', '')!r:.80}"
            self._cells_left -= self._height * self._width
            self._row = self._height = self._width = 0

    def _fill(self, columns: int) -> None:
        self._copies_left -= self._row_count * columns - 1
        if self._copies_left < 0:
            row, column = self._row - self._row_count + 1, self._column - columns + 1
            cell = f"row {row:,}, column {column_letters(column)}"
            cause = f"the cell is repeated over {self._row_count:,} rows and {columns:,} columns"
            advice = "delete the copies, or save the table as CSV"
            raise Refused(f"{self._place}, {cell}: {cause}, too many cells for a file of its size; {advice}")
        self._height, self._width = self._row, max(self._width, self._column)
        if self._height * self._width > self._cells_left:
            raise sheet_too_large(self._place, self._height, self._width)


def _count(text: str | None) -> int:
    try:
        return 1 if text is None else min(max(int(text), 1), 10**18)
    except ValueError:
        return 1
