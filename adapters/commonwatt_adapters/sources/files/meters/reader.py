"""This module reads a meter file of any format part by part, and assigns its readings to members."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import combinations
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.metering.readings import LONGEST_SECONDS
from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters.choice import NoEnergy
from commonwatt_adapters.sources.files.meters.green_button import read_green_button
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.nem12 import nem12_separator, read_nem12
from commonwatt_adapters.sources.files.meters.series import (
    FileSeries,
    FlowSeries,
    MeterHistory,
    history,
    overlap,
)
from commonwatt_adapters.sources.files.meters.sideways import blocks
from commonwatt_adapters.sources.files.meters.table import NoTable, Progress, read_table
from commonwatt_adapters.sources.files.meters.tabular import read_tabular
from commonwatt_adapters.sources.files.meters.unpacking import TextPart, parts
from commonwatt_adapters.sources.files.meters.workbook import Worksheet

ALL = "all"
SEPARATOR_NAMES = {";": "semicolons", ",": "commas", "\t": "tabs", "|": "bars"}


@dataclass(frozen=True)
class MeterFile:
    histories: list[MeterHistory]
    notes: list[str]
    """What was understood, in sentences."""
    plain: bool


def read_meter_file(
    path: Path,
    zone: ZoneInfo,
    hints: Hints | None = None,
    *,
    meters: Collection[str] = (),
    progress: Progress | None = None,
) -> MeterFile:
    """Read the histories in a meter file.

    `zone` is that of times without an offset, and `meters` are the ids of the meters of `hints.member`.
    """
    hints = hints or Hints()
    if hints.minutes is not None and not 1 <= hints.minutes <= LONGEST_SECONDS / 60:
        raise Refused(f"--minutes is {hints.minutes:g}; an interval lasts from 1 to {LONGEST_SECONDS // 60}")
    wanted = (
        {hints.metering_point} if hints.metering_point else {hints.member, *meters} if hints.member else set()
    )
    notes: list[str] = []
    contents = list(_read_parts(path, zone, hints, wanted, progress, notes))
    points, plain = _by_metering_point(contents, notes), all(found.plain for found in contents)
    names = [*points, *(name for found in contents for name in found.others)]
    if not points:
        raise Refused(f"{path} has no readings of electricity")
    if wanted & {*points}:
        points = {name: series for name, series in points.items() if name in wanted}
    elif hints.metering_point not in (None, ALL) or (
        hints.member and plain and not hints.metering_point and any(names)
    ):
        asked = hints.metering_point or hints.member or ""
        nearest = get_close_matches(asked, names, 5, 0)
        has = ", ".join(nearest) + ", …" * (len(names) > len(nearest)) if any(names) else "no ids of meters"
        raise Refused(f"{path} has no rows of {asked!r}; it has {has}")
    if hints.member and not (wanted & {*points} and not hints.metering_point):
        unasked = not hints.metering_point and not all(found.one_customer for found in contents)
        points = {hints.member: _as_one_member(points, path, hints.member, unasked, notes)}
    elif "" in points:
        raise Refused(f"{path} has no column member; say whose file it is with --member")
    histories = [history(name, points.pop(name), whole_rows=plain) for name in list(points)]
    if not any(len(each.start) for each in histories):
        raise Refused(f"{path} has no readings: its rows are all blank, or not measured")
    return MeterFile(histories, list(dict.fromkeys(notes)), plain)


def chosen_parts(path: Path, hints: Hints) -> Iterator[TextPart | Worksheet]:
    places, any_chosen = [], False
    for part in parts(path, hints.encoding):
        places.append(part.place.removeprefix(str(path)).lstrip(", "))
        if not hints.sheet or hints.sheet.casefold() in places[-1].casefold():
            any_chosen = True
            yield part
    if not any_chosen:
        has = ", ".join(filter(None, places[:20])) or "none"
        raise Refused(f"{path} has no sheet or packed file {hints.sheet or 'with readings'}; it has {has}")


def _read_parts(
    path: Path, zone: ZoneInfo, hints: Hints, wanted: set[str], progress: Progress | None, notes: list[str]
) -> Iterator[FileSeries]:
    passed, read = [], 0
    for part in chosen_parts(path, hints):
        try:
            contents = _read_part(part, zone, hints, wanted, progress)
        except (NoTable, NoEnergy) as refusal:
            passed.append(refusal)
            notes.append(f"Passed over, as it has no readings: {part.place}.")
            continue
        read += 1
        for found in contents:
            notes += [f"From {found.place}."] * (found.place != str(path)) + list(dict.fromkeys(found.notes))
            yield found
    if not read:
        raise max(passed, key=lambda refusal: isinstance(refusal, NoEnergy))


def _read_part(
    part: TextPart | Worksheet, zone: ZoneInfo, hints: Hints, wanted: set[str], progress: Progress | None
) -> list[FileSeries]:
    form = "a workbook"
    if isinstance(part, TextPart):
        if (head := part.head()).lstrip().startswith("<"):
            return [read_green_button(part)]
        if separator := nem12_separator(head):
            return [read_nem12(part, separator, hints)]
        form = f"{part.encoding} text"
    table = read_table(part, progress)
    contents = [read_tabular(block, zone, hints, wanted) for block in blocks(table)]
    form += f" with {SEPARATOR_NAMES[table.separator]}" if table.separator else ""
    contents[0].notes.insert(0, f"Format: {form}, header on line {table.header_line}.")
    return contents


def _by_metering_point(contents: list[FileSeries], notes: list[str]) -> dict[str, list[FlowSeries]]:
    """Group the series by metering point. Where parts overlap, shorter intervals win and equal ones agree."""
    points: dict[str, list[FlowSeries]] = defaultdict(list)
    for found in sorted(contents, key=_usual_seconds):
        for name, offered in found.points.items():
            held = list(points[name])
            points[name] += [_without_overlap(series, held, found.place, notes) for series in offered]
        found.points = {}
    return dict(points)


def _usual_seconds(found: FileSeries) -> float:
    return min((float(np.median(s.end - s.start)) for some in found.points.values() for s in some), default=0)


def _without_overlap(series: FlowSeries, held: list[FlowSeries], place: str, notes: list[str]) -> FlowSeries:
    kwh = series.kwh.copy() if held else series.kwh
    for other in (other for other in held if other.flow == series.flow and overlap(series, other)):
        start, end, theirs = (each[~np.isnan(other.kwh)] for each in (other.start, other.end, other.kwh))
        row = np.searchsorted(end, series.start, "right").clip(max=len(end) - 1)
        covered = (start[row] < series.end) & (end[row] > series.start)
        differs = (start[row] == series.start) & (end[row] == series.end) & (abs(theirs[row] - kwh) > 1e-6)
        for line in series.lines[differs][:1]:
            cause = f"another part of the file has another {series.flow} for this time"
            raise Refused(f"{place}, line {line}: {cause}; import one part at a time, as with --sheet")
        kwh[covered] = np.nan
        notes.append(f"Left out of {place}: times that another part gives already.")
    kept = ~np.isnan(kwh) | np.isnan(series.kwh)
    if kept.all():
        return series
    kept[0] = True  # As a blank, so that the series is never empty.
    return replace(
        series, start=series.start[kept], end=series.end[kept], kwh=kwh[kept], lines=series.lines[kept]
    )


def _as_one_member(
    points: dict[str, list[FlowSeries]], path: Path, member: str, unasked: bool, notes: list[str]
) -> list[FlowSeries]:
    """Return the series of all metering points as those of one member.

    A point for each direction makes one connection, and so does a meter that replaces another. Points that
    measure the same direction at the same time are added up only if the user asks for that.
    """
    if len(points) > 1:
        names = ", ".join(list(points)[:10]) + ", …" * (len(points) > 10)
        pairs = ((a, b) for one, two in combinations(points.values(), 2) for a in one for b in two)
        if unasked and any(
            a.flow == b.flow and a.kwh.any() and b.kwh.any() and overlap(a, b) for a, b in pairs
        ):
            advice = f"choose one with --metering-point ID, or add them up with --metering-point {ALL}"
            raise Refused(f"{path} has {len(points)} metering points ({names}); {advice}")
        notes.append(
            f"Added up for {member}: the metering points {names}. To take one, give --metering-point ID."
        )
    return [series for some in points.values() for series in some]
