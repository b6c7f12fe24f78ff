"""NEM12, the Australian market's format for interval data."""

import csv
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from itertools import dropwhile

import numpy as np

from commonwatt.community.calendar import DAY_SECONDS
from commonwatt.schema import Refused
from commonwatt_adapters.files.meters import words
from commonwatt_adapters.files.meters.clock import instants, zone_given
from commonwatt_adapters.files.meters.hints import Hints
from commonwatt_adapters.files.meters.series import Found, Series
from commonwatt_adapters.files.meters.sources import Text
from commonwatt_adapters.files.meters.time_cells import day_number

MARKET_TIME = timezone(timedelta(hours=10))
# The market speaks from the grid's side, so its `export`, E, is what a home draws.
FLOWS = {"E": "import", "B": "export"}
KINDS = "", "100", "200", "300", "400", "500", "900"
RECORD = re.compile(r'(?m)^"?(?:100"?([,;\t|]) ?"?NEM12|200"?([,;\t|]) ?"?\w{4,10}"?\2 ?"?(?:[A-Z]\w)+"?\2)')


@dataclass
class _Day:
    line: int
    values: list[float]


def nem12_separator(head: str) -> str | None:
    found = RECORD.search(head[:2000])
    return found and (found[1] or found[2])


def read_nem12(text: Text, separator: str, hints: Hints) -> Found:
    streams: dict[tuple[str, str], dict[int, _Day]] = defaultdict(dict)
    left, again, stream, day = dict[str, None](), list[str](), list[str](), None
    with text.open() as lines:
        records = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for record in dropwhile(lambda record: "200" not in "".join(record[:1]), records):
                kind, *cells = (cell.strip("\ufeff ") for cell in record or [""])
                if kind not in KINDS:
                    raise _Fault(f"the record begins with {kind!r:.20}, where NEM12 has 100 to 900")
                if kind == "200":
                    stream, day = cells, None
                    if not _factor(stream, hints):
                        left[f"{stream[0]}/{stream[3]} ({stream[6] or 'no unit'})"] = None
                elif kind == "300" and (factor := _factor(stream, hints)):
                    days, number = streams[stream[0], stream[3]], _date(cells[0])
                    day = _Day(records.line_num, _values(cells[1:], stream[7], factor))
                    if number in days and not np.array_equal(days[number].values, day.values, equal_nan=True):
                        again.append(f"line {day.line} replaces line {days[number].line}")
                    days[number] = day
                elif kind == "400" and day and cells[2].startswith("N"):
                    for slot in range(int(cells[0]) - 1, int(cells[1])):
                        day.values[slot] = math.nan
        except (ValueError, IndexError, csv.Error) as fault:
            cause = fault if isinstance(fault, _Fault) else "the record is not as NEM12 has it"
            raise Refused(
                f"{text.place}, line {records.line_num}: {cause}; download the file again"
            ) from None
    zone = zone_given(hints.timezone) or MARKET_TIME
    found = Found(text.place, notes=[f"Format: NEM12, with days in {zone}."], one_customer=True)
    for (point, suffix), days in streams.items():
        found.points.setdefault(point, []).append(_series(FLOWS[suffix[0].upper()], days, zone))
        found.notes.append(f"Read {point}/{suffix} as {FLOWS[suffix[0].upper()]}.")
    found.notes += [f"Left out, as no active energy: {', '.join(left)}."] * bool(left)
    found.notes += [f"A day is given again, and the later holds: {', '.join(again[:5])}."] * bool(again)
    if not streams:
        cause = f"only {', '.join(left)}" if left else "no record 300 below a record 200"
        raise Refused(f"{text.place} is NEM12 without a channel E or B of energy: it has {cause:.200}")
    return found


class _Fault(ValueError):
    pass


def _factor(stream: list[str], hints: Hints) -> float | None:
    if not stream:
        raise _Fault("values come before any record 200")
    unit = hints.unit or words.UNITS.get(stream[6].lower())
    if not unit or stream[3][:1].upper() not in FLOWS:
        return None
    return words.KILO[unit] * (1 if unit.endswith("h") else int(stream[7]) / 60)


def _date(text: str) -> int:
    if not re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", text):
        raise _Fault(f"the date is {text!r:.20}, where NEM12 has one such as 20250601")
    return day_number(text, "ymd")


def _values(cells: list[str], minutes: str, factor: float) -> list[float]:
    if int(minutes) < 1 or 1440 % int(minutes):
        raise _Fault(f"intervals of {minutes} minutes do not fill a day")
    count = 1440 // int(minutes)
    given = next((n for n, cell in enumerate(cells) if re.fullmatch(r"[AEFNSV]\d{0,2}", cell)), None)
    if given != count:
        found = "no quality after its values" if given is None else f"{given} values"
        raise _Fault(f"a day of {minutes} minutes has {count} values, and this has {found}")
    values = [float(cell.replace(",", ".")) * factor if cell else math.nan for cell in cells[:count]]
    if any(value < 0 or value == math.inf for value in values):
        raise _Fault("a value is negative or endless")
    return [math.nan] * count if cells[count].startswith("N") else values


def _series(flow: str, days: dict[int, _Day], zone: tzinfo) -> Series:
    numbers = sorted(days)
    counts = np.array([len(days[number].values) for number in numbers])
    seconds = (DAY_SECONDS // counts).repeat(counts)
    slots = np.concatenate([np.arange(count) for count in counts])
    midnights = instants(DAY_SECONDS * np.array(numbers), zone)[0]
    if (np.diff(midnights) % DAY_SECONDS).any():
        raise Refused("NEM12 has 24 hours in every day, so --timezone must be an offset such as +08:00")
    start = midnights.repeat(counts) + slots * seconds
    kwh = np.concatenate([days[number].values for number in numbers])
    return Series(flow, start, start + seconds, kwh, np.repeat([days[n].line for n in numbers], counts))
