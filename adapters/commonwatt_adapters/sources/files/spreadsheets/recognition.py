"""This module tells a sheet of members or tariffs from a file of readings or prices, which share headings."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, zip_longest

from commonwatt.calendar import DAY_SECONDS
from commonwatt_adapters.sources.files.meters import time_cells, words
from commonwatt_adapters.sources.files.meters.columns import cleaned
from commonwatt_adapters.sources.files.meters.numbers import is_number
from commonwatt_adapters.sources.files.spreadsheets.headings import Heading
from commonwatt_adapters.sources.files.spreadsheets.subjects import MEMBERS, SheetSubject

YEARLY = words.Vocabulary("annual year jahr jaar annuel")
READING = words.Vocabulary("value reading messwert", "wert")
# A sheet's other columns may have a few times or dates, but so many different ones are a series.
FEWEST_IN_A_SERIES = 3


def is_header_of(subject: SheetSubject, headings: Sequence[Heading]) -> bool:
    """Return whether a row names enough keys. Near misses count, so that they can be reported as such."""
    keys = {key.path for each in headings if (key := each.key or each.resembles)}
    if subject is MEMBERS:
        return subject.identity in keys or (("name",) in keys and len(keys) > 1)
    return any(path[0] in ("import_price", "components") for path in keys) or (
        subject.identity in keys and len(keys) > 1
    )


def is_time_series(rows: Sequence[Sequence[str]], headings: Sequence[Heading]) -> bool:
    """Return whether a file's first rows hold readings or prices. `headings` are those found among them."""
    rows = [[cleaned(cell) for cell in row[:30]] for row in rows if any(row)]
    columns = zip_longest(*rows, fillvalue="")
    is_series = (
        _is_series(heading or Heading(""), {*cells}) for heading, cells in zip_longest(headings[:30], columns)
    )
    known = {each.text for each in headings if each.key}
    return any(is_series) or any(_heads_readings(row, below, known) for row, below in pairwise(rows))


def _heads_readings(row: Sequence[str], below: Sequence[str], known: set[str]) -> bool:
    """Return whether a row has one heading for a time and another for energy, each above such a value."""
    pairs = list(zip(row, below, strict=False))
    dated = (text for text, cell in pairs if time_cells.is_dated(cell) or time_cells.is_numeric_time(cell))
    measured = (text for text, cell in pairs if text not in known and is_number(cell))
    return any(map(words.TIME, dated)) and any(map(_names_energy, measured))


def _names_energy(text: str) -> bool:
    is_energy = (words.unit_in(text) or "").endswith("h") or words.flow_in(text) not in (None, "pv")
    is_reading = is_energy or words.REGISTER(text) or READING(text)
    return is_reading and not YEARLY(text) and not words.other_in(text)


def _is_series(heading: Heading, cells: set[str]) -> bool:
    """Return whether a column's distinct cells are the times of intervals, or the dates of days in a row."""
    key, names_time = heading.key, words.TIME(heading.text)
    if key and (key.type == "time" or (key.type == "date" and not names_time)):
        return False
    counts_hours = not key and (words.COUNTED_HOUR(heading.text) or words.COUNTED_PERIOD(heading.text))
    tests = [time_cells.is_clock, time_cells.range_ends, *([str.isdecimal] if counts_hours else [])]
    times, walls = sum(any(test(cell) for test in tests) for cell in cells), set()
    for cell in cells if names_time else filter(time_cells.is_timestamp, cells):
        with suppress(ValueError):
            walls.add(_wall_time(cell))
    if times >= FEWEST_IN_A_SERIES or any(wall % DAY_SECONDS for wall in walls):
        return True
    steps = [later - earlier == DAY_SECONDS for earlier, later in pairwise(sorted(walls))]
    is_daily = 2 * sum(steps) > len(steps)
    if key and key.type == "date":  # Members may join on days in a row, but a tariff lasts longer than a day.
        return is_daily and key.path == ("from",)
    return len(walls) >= FEWEST_IN_A_SERIES and (is_daily or bool(key))


def _wall_time(text: str) -> int:
    with suppress(ValueError):
        return time_cells.moment(text, "dmy")[0]
    return time_cells.moment(text, "mdy")[0]
