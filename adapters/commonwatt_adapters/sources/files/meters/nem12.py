"""This module reads NEM12, the Australian market's format for interval data.

A record 200 names a channel, each 300 below it has a day's values, and a 400 gives a range of those a quality
of its own. Null (N) is a gap. What the provider estimated (E) or substituted (S, F) is kept and counted, as
the utility bills by it too.
"""

import csv
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from itertools import dropwhile

import numpy as np

from commonwatt.calendar import DAY_SECONDS
from commonwatt.schema import Flags, Floats, Refused
from commonwatt.words import count
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.clock import instants, zone_given
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.series import FileSeries, FlowSeries
from commonwatt_adapters.sources.files.meters.time_cells import day_number
from commonwatt_adapters.sources.files.meters.unpacking import TextPart

MARKET_TIME = timezone(timedelta(hours=10))
# The market speaks from the grid's side, so its `export`, E, is what a home draws.
FLOWS = {"E": "import", "B": "export"}
KINDS = "", "100", "200", "300", "400", "500", "900"
RECORD = re.compile(r'(?m)^"?(?:100"?([,;\t|]) ?"?NEM12|200"?([,;\t|]) ?"?\w{4,11}"?\2 ?"?(?:[A-Z]\w)+"?\2)')


@dataclass
class _DayRecord:
    line: int
    values: Floats
    unmeasured: Flags
    updated: str
    """When the provider last changed it, in digits that sort; empty if the file does not say."""

    def set_quality(self, first: int, last: int, quality: str) -> None:
        """Give a quality to the intervals from `first` to `last`, which count from 1."""
        if not 1 <= first <= last <= len(self.values):
            raise _RecordFault(f"intervals {first} to {last} are not among the day's {len(self.values)}")
        self.unmeasured[first - 1 : last] = quality.startswith(("E", "F", "S"))
        if quality.startswith("N"):
            self.values[first - 1 : last] = math.nan


Streams = dict[tuple[str, str], dict[int, list[_DayRecord]]]
"""By metering point and suffix, and then by day, each version that the file has."""


def nem12_separator(head: str) -> str | None:
    found = RECORD.search(head[:2000])
    return found and (found[1] or found[2])


def read_nem12(text: TextPart, separator: str, hints: Hints) -> FileSeries:
    streams, left = _streams(text, separator, hints)
    if not streams:
        cause = f"only {', '.join(left)}" if left else "no record 300 below a record 200"
        raise Refused(f"{text.place} is NEM12 without a channel E or B of energy: it has {cause:.200}")
    zone, again = zone_given(hints.timezone) or MARKET_TIME, list[str]()
    found = FileSeries(text.place, notes=[f"Format: NEM12, with days in {zone}."], one_customer=True)
    for (point, suffix), given in streams.items():
        flow, days = FLOWS[suffix[0].upper()], {n: _newest(versions, again) for n, versions in given.items()}
        found.points.setdefault(point, []).append(_series(flow, days, zone))
        unmeasured = sum(int(day.unmeasured.sum()) for day in days.values())
        guessed = f"; the provider estimated or substituted {count(unmeasured, 'value')}" * bool(unmeasured)
        found.notes.append(f"Read {point}/{suffix} as {flow}{guessed}.")
    found.notes += [f"Left out, as no channel E or B of active energy: {', '.join(left)}."] * bool(left)
    found.notes += [f"A day is given again, and the newer holds: {', '.join(again[:5])}."] * bool(again)
    return found


def _streams(text: TextPart, separator: str, hints: Hints) -> tuple[Streams, list[str]]:
    """Return the file's channels of energy, and the names of the channels that are left out."""
    streams: Streams = defaultdict(lambda: defaultdict(list))
    left, stream, day = dict[str, None](), list[str](), None
    with text.open() as lines:
        records = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for record in dropwhile(lambda record: "200" not in "".join(record[:1]), records):
                kind, *cells = (cell.strip("\ufeff ") for cell in record or [""])
                if kind not in KINDS:
                    raise _RecordFault(f"the record begins with {kind!r:.20}, where NEM12 has 100 to 900")
                if kind == "200":
                    stream, day = cells, None
                    if not _factor(stream, hints):
                        left[f"{stream[0]}/{stream[3]} ({stream[6] or 'no unit'})"] = None
                elif kind == "300" and (factor := _factor(stream, hints)):
                    versions = streams[stream[0], stream[3]][_date(cells[0])]
                    versions.append(day := _day(records.line_num, cells[1:], stream[7], factor))
                elif kind == "400" and day:
                    day.set_quality(int(cells[0]), int(cells[1]), cells[2])
        except (ValueError, IndexError, csv.Error) as fault:
            cause = fault if isinstance(fault, _RecordFault) else "the record is not as NEM12 has it"
            raise Refused(
                f"{text.place}, line {records.line_num}: {cause}; download the file again"
            ) from None
    return streams, list(left)


def _newest(versions: list[_DayRecord], again: list[str]) -> _DayRecord:
    """Return a day's newest version, by time of update or else by line. A null replaces no value."""
    if all(day.updated for day in versions):
        versions = sorted(versions, key=lambda day: day.updated)
    *older, newest = versions
    for day in reversed(older):
        if len(day.values) == len(newest.values):
            null = np.isnan(newest.values)
            newest.values[null], newest.unmeasured[null] = day.values[null], day.unmeasured[null]
        if not np.array_equal(day.values, newest.values, equal_nan=True):
            again.append(f"line {newest.line} replaces line {day.line}")
    return newest


class _RecordFault(ValueError):
    pass


def _factor(stream: list[str], hints: Hints) -> float | None:
    if not stream:
        raise _RecordFault("values come before any record 200")
    unit = hints.unit or words.UNITS.get(stream[6].lower())
    if not unit or stream[3][:1].upper() not in FLOWS:
        return None
    return words.KILO[unit] * (1 if unit.endswith("h") else int(stream[7]) / 60)


def _date(text: str) -> int:
    if not re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", text):
        raise _RecordFault(f"the date is {text!r:.20}, where NEM12 has one such as 20250601")
    return day_number(text, "ymd")


def _day(line: int, cells: list[str], minutes: str, factor: float) -> _DayRecord:
    """Read a record 300: its values, their quality, a reason's code and text, and the time of update."""
    if int(minutes) < 1 or 1440 % int(minutes):
        raise _RecordFault(f"intervals of {minutes} minutes do not fill a day")
    slots = 1440 // int(minutes)
    given = next((n for n, cell in enumerate(cells) if re.fullmatch(r"[AEFNSV]\d{0,2}", cell)), None)
    if given != slots:
        found = "no quality after its values" if given is None else f"{given} values"
        raise _RecordFault(f"a day of {minutes} minutes has {slots} values, and this has {found}")
    values = np.array([float(c.replace(",", ".")) * factor if c else math.nan for c in cells[:slots]])
    if ((values < 0) | (values == math.inf)).any():
        raise _RecordFault("a value is negative or endless")
    updated = "".join(cell for cell in cells[slots + 3 : slots + 4] if re.fullmatch(r"\d{14}", cell))
    day = _DayRecord(line, values, np.zeros(slots, np.bool_), updated)
    day.set_quality(1, slots, cells[slots])
    return day


def _series(flow: str, days: dict[int, _DayRecord], zone: tzinfo) -> FlowSeries:
    numbers = sorted(days)
    counts = np.array([len(days[number].values) for number in numbers])
    seconds = (DAY_SECONDS // counts).repeat(counts)
    slots = np.concatenate([np.arange(each) for each in counts])
    midnights = instants(DAY_SECONDS * np.array(numbers), zone)[0]
    if (np.diff(midnights) % DAY_SECONDS).any():
        raise Refused("NEM12 has 24 hours in every day, so --timezone must be an offset such as +08:00")
    start = midnights.repeat(counts) + slots * seconds
    kwh = np.concatenate([days[number].values for number in numbers])
    return FlowSeries(flow, start, start + seconds, kwh, np.repeat([days[n].line for n in numbers], counts))
