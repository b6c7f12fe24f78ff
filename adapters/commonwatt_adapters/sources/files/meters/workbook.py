"""This module reads the sheets of a workbook, and gives each cell as the text that a CSV would have."""

import json
import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters import sheet_reader
from commonwatt_adapters.sources.files.meters.sheet_reader import WorkbookLimits
from commonwatt_adapters.sources.files.meters.sheet_sizes import (
    MOST_CELLS,
    require_small_sheets,
    sheet_too_large,
)

MOST_BYTES = 512 << 20
# However small the file, a sheet may span five whole columns, and repeats may fill a million cells.
FREE_CELLS, FREE_COPIES = 5 << 20, 1_000_000
# A real workbook takes more than a byte of its file for each cell.
CELLS_PER_BYTE = 4
SPREADSHEET = "application/vnd.oasis.opendocument.spreadsheet"


@dataclass(frozen=True)
class Worksheet:
    place: str
    name: str
    rows: Iterator[list[str]]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*archive.namelist()})


def is_flat_workbook(head: bytes) -> bool:
    """Return whether a file begins like a .fods, which is an .ods written as one XML text."""
    return b"<office:document " in head.replace(b"\n", b" ") and SPREADSHEET.encode() in head


def flat_sheets(path: Path, place: str) -> Iterator[Worksheet]:
    with TemporaryDirectory() as folder:
        with zipfile.ZipFile(packed := Path(folder) / "book", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("mimetype", SPREADSHEET)
            archive.writestr("META-INF/manifest.xml", "<manifest/>")
            archive.write(path, "content.xml")
        yield from sheets(packed, place)


def sheets(path: Path, place: str) -> Iterator[Worksheet]:
    """Yield each sheet of a workbook. Its rows can be read only until the next sheet is asked for."""
    allowance = CELLS_PER_BYTE * path.stat().st_size
    limits = WorkbookLimits(
        cells=FREE_CELLS + allowance,
        sheet_cells=MOST_CELLS,
        characters=(32 << 20) + 50 * allowance,
        memory_bytes=(512 << 20) + 128 * allowance,
        seconds=60 + allowance // 100_000,
    )
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise Refused(f"{place} unpacks to more than {MOST_BYTES >> 20} MB; save it as CSV")
            require_small_sheets(archive, place, min(limits.cells, MOST_CELLS), FREE_COPIES + allowance)
    with TemporaryDirectory() as folder:
        yield from _read(path, place, Path(folder), limits)


def _read(path: Path, place: str, folder: Path, limits: WorkbookLimits) -> Iterator[Worksheet]:
    command = [sys.executable, "-P", sheet_reader.__file__, str(path), str(folder), *map(str, limits)]
    # Printing a backtrace needs memory, and can hang where there is none.
    done = subprocess.run(command, capture_output=True, check=False, env=os.environ | {"RUST_BACKTRACE": "0"})
    name, where = "", place
    for report in map(json.loads, done.stdout.splitlines()):
        if "sheet" in report:
            name, where = report["sheet"], f"{place}, sheet {report['sheet']!r}"
        elif "file" in report:
            with (folder / report["file"]).open(encoding="ascii") as lines:
                yield Worksheet(where, name, (row for line in lines for row in json.loads(line)))
        elif "rows" in report:
            raise sheet_too_large(where, report["rows"], report["columns"])
        elif "too_much_text" in report:
            raise Refused(
                f"{where}: its cells repeat far more text than a file of its size holds; save it as CSV"
            )
        elif "errno" in report:
            raise OSError(report["errno"], report["error"])
        else:
            raise Refused(f"{where}: the workbook cannot be read ({report['error']}); save it as CSV")
    if b"memory allocation" in done.stderr or b"MemoryError" in done.stderr:
        cause = "it needs too much memory for a file of its size, as when a cell lies far outside the table"
        raise Refused(f"{where}: {cause}; delete what lies outside, or save the table as CSV")
    if done.returncode:
        raise Refused(f"{where}: the workbook is damaged, or takes too long to read; save it as CSV")
