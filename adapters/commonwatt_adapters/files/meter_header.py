"""Where a meter file's header is, what separates its cells, and which column holds what."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from commonwatt.schema import Refused

SEPARATORS = ",;\t|"
LINES_SEARCHED = 30
TIMES = "time", "start", "timestamp"
NAMES = "member", "meter"
PAIRS = ("import_kwh", "export_kwh"), ("load_kwh", "pv_kwh")
KNOWN = {*TIMES, *NAMES, *PAIRS[0], *PAIRS[1], "minutes", "quality"}
EXPECTED = "the columns time,member,load_kwh,pv_kwh or time,member,import_kwh,export_kwh"


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    columns: list[str]
    time: int
    energy: tuple[int, int]
    name: int | None
    minutes: int | None
    quality: int | None

    @property
    def has_solar(self) -> bool:
        return self.columns[self.energy[1]] == "pv_kwh"


def find_header(text: str, path: Path) -> Header:
    """Titles and notes may stand above it, so it is the line that names the most columns."""
    lines = text[:100_000].split("\n")[:LINES_SEARCHED]
    ways = [
        (
            number,
            separator,
            column_names(next(csv.reader([line], delimiter=separator, skipinitialspace=True))),
        )
        for number, line in enumerate(lines, start=1)
        for separator in SEPARATORS
        if line.strip()
    ]
    line, separator, columns = max(ways, key=lambda way: len(KNOWN & {*way[2]}), default=(1, ",", []))
    place = f"{path}, line {line}"
    if not KNOWN & {*columns}:
        raise Refused(f"{place}: there is no header; a meter file begins with {EXPECTED}")

    def index(*names: str) -> int | None:
        name = next((name for name in names if name in columns), None)
        if name and columns.count(name) > 1:
            raise Refused(f"{place}: there are two columns {name}; remove or rename one")
        return columns.index(name) if name else None

    pair = max(PAIRS, key=lambda pair: len({*pair} & {*columns}))
    time, first, second = index(*TIMES), index(pair[0]), index(pair[1])
    if time is None or first is None or second is None:
        missing = [
            name for name, at in zip(("time", *pair), (time, first, second), strict=True) if at is None
        ]
        found = ", ".join(filter(None, columns))
        raise Refused(
            f"{place}: no column {' or '.join(missing)} among {found:.200}; a meter file has {EXPECTED}"
        )
    return Header(
        line, separator, columns, time, (first, second), index(*NAMES), index("minutes"), index("quality")
    )


def column_names(cells: list[str]) -> list[str]:
    """`Import (kWh)` is `import_kwh`."""
    return ["_".join(re.findall(r"[^\W_]+", cell.lower())) for cell in cells]
