"""The plain meter file, and what `commonwatt export` prints."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, MOST_KW
from commonwatt.schema import Integers, Refused
from commonwatt_adapters.files.meter_cells import length_in_seconds
from commonwatt_adapters.files.meter_header import Header, find_header
from commonwatt_adapters.files.meter_intervals import Length, UnknownLength, infer_length, other_ends
from commonwatt_adapters.files.meter_order import RowFault, in_order, is_blank
from commonwatt_adapters.files.meter_rows import Progress, Rows, read_rows
from commonwatt_adapters.files.text import read_text


@dataclass(frozen=True)
class MeterHistory:
    """One member's or meter's intervals, in order of time. A gap has none."""

    name: str
    first_line: int
    start: Integers
    seconds: Integers
    import_mwh: Integers
    export_mwh: Integers
    pv_mwh: Integers | None
    """If the file gives load and solar."""
    blank_rows: int
    """Left as gaps: rows with an empty cell, or with a quality such as `estimated`."""


def read_meter_file(
    path: Path,
    zone: ZoneInfo,
    *,
    member: str | None = None,
    stamps: str = "start",
    minutes: float | None = None,
    progress: Progress | None = None,
) -> list[MeterHistory]:
    """`zone` is that of times without an offset. `progress` wraps the parts of the file as they are read."""
    if stamps not in ("start", "end"):
        raise Refused(f"--stamps is {stamps!r}; it must be start or end")
    given = None if minutes is None else _given_length(minutes)
    text = read_text(path)
    header = find_header(text, path)
    if header.name is None and not member:
        raise Refused(
            f"{path}, line {header.line}: there is no column member; say whose file it is with --member"
        )
    members = _chosen(read_rows(text, path, header, zone, member, stamps == "end", progress), member, path)

    first_lines = {name: int(rows["line"][0]) for name, rows in members.items()}
    for name, rows in members.items():
        with _blaming(path, name):
            members[name] = in_order(rows)
    inferred = {} if given or header.minutes is not None else _inferred_lengths(members, zone, path)
    histories = []
    for name, rows in members.items():
        with _blaming(path, name):
            start, end = _intervals(rows, given or inferred.get(name), zone, -1 if stamps == "end" else 1)
            _require_sound(rows, start, end, header)
        histories.append(_history(name, first_lines[name], rows, start, end, header.has_solar))
    if not any(len(history.start) for history in histories):
        raise Refused(f"{path} has no readings: its rows are all blank, or not measured")
    return histories


@contextmanager
def _blaming(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except RowFault as fault:
        raise Refused(f"{path}, line {fault.line}: {name:.64} {fault}") from None


def _given_length(minutes: float) -> Length:
    try:
        return Length.of_seconds(length_in_seconds(minutes))
    except ValueError as fault:
        raise Refused(f"--minutes {fault}") from None


def _chosen(members: dict[str, Rows], member: str | None, path: Path) -> dict[str, Rows]:
    if not members:
        raise Refused(f"{path} has a header but no readings")
    if member is None:
        return members
    if member not in members:
        nearest = get_close_matches(member, members, 5, 0)
        more = ", …" if len(members) > len(nearest) else ""
        raise Refused(f"{path} has no rows of {member!r}; it has {', '.join(nearest)}{more}")
    return {member: members[member]}


def _inferred_lengths(members: Mapping[str, Rows], zone: ZoneInfo, path: Path) -> dict[str, Length]:
    """A member with too few rows to tell has the length of the others, if they agree."""
    lengths = {}
    for name, rows in members.items():
        with _blaming(path, name), suppress(UnknownLength):
            lengths[name] = infer_length(rows, zone)
    usual = list(set(lengths.values()))
    for name in [name for name in members if name not in lengths]:
        with _blaming(path, name):
            borrows = len(usual) == 1 and (len(members[name]) == 1 or usual[0].unit == "second")
            lengths[name] = usual[0] if borrows else infer_length(members[name], zone)
    return lengths


def _intervals(
    rows: Rows, length: Length | None, zone: ZoneInfo, direction: int
) -> tuple[Integers, Integers]:
    """Without a length, each row gives its own."""
    stamps = rows["stamp"]
    others = other_ends(stamps, length, zone, direction) if length else stamps.copy()
    for seconds in [] if length else np.unique(rows["seconds"]).tolist():
        alike = rows["seconds"] == seconds
        others[alike] = other_ends(stamps[alike], Length.of_seconds(seconds), zone, direction)
    return np.minimum(stamps, others), np.maximum(stamps, others)


def _require_sound(rows: Rows, start: Integers, end: Integers, header: Header) -> None:
    lines, minutes = rows["line"], (end - start) / 60
    for row in np.flatnonzero(end[:-1] > start[1:])[:1]:
        cause = f"has an interval that overlaps the one of {minutes[row]:g} minutes on line {lines[row]}"
        raise RowFault(cause, lines[row + 1])
    for field, other, column in zip(("first", "second"), ("second", "first"), header.energy, strict=True):
        kwh, name = rows[field] / MWH_PER_KWH, header.columns[column]
        for row in np.flatnonzero(kwh > MOST_KW * minutes / 60)[:1]:
            amount = f"{name} of {kwh[row]:,.0f} in {minutes[row]:g} minutes"
            raise RowFault(
                f"has {amount}, which is not plausible; is it in Wh, or a meter's total?", lines[row]
            )
        if (rows[field] == ABSENT).all() and (rows[other] != ABSENT).any():
            raise RowFault(f"has {name} empty in every row; write 0 where there was none", lines.min())


def _history(name: str, line: int, rows: Rows, start: Integers, end: Integers, solar: bool) -> MeterHistory:
    read = ~is_blank(rows)
    first, second = rows["first"][read], rows["second"][read]
    drawn, fed_in = ((first - second).clip(0), (second - first).clip(0)) if solar else (first, second)
    span = start[read], (end - start)[read]
    return MeterHistory(name, line, *span, drawn, fed_in, second if solar else None, int(np.sum(~read)))
