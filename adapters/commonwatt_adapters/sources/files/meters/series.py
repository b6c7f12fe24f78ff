"""Every format is read into series of energy in one direction, which add up to a meter's history."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.leaps import Step
from commonwatt.metering.readings import ABSENT, MOST_KW
from commonwatt.schema import Flags, Floats, Integers

# Far above any spike, and far below what would overflow a sum.
MOST_KWH = 1e9


@dataclass(frozen=True)
class FlowSeries:
    """A series holds the energy of one flow in intervals that are in order of time and do not overlap."""

    flow: str
    start: Integers
    end: Integers
    kwh: Floats
    """NaN where the file has a blank."""
    lines: Integers
    counted: bool = False
    """Whether it was worked out from a register."""
    steep: tuple[tuple[int, int, int], ...] = ()
    """The start, end and mWh of that register's steps that were left out as too steep."""


@dataclass(frozen=True)
class MeterHistory:
    """A history holds one member's or meter's intervals in order of time. A gap has no interval."""

    name: str
    first_line: int
    start: Integers
    seconds: Integers
    import_mwh: Integers
    export_mwh: Integers
    pv_mwh: Integers | None = None
    """If the file gives load and solar."""
    blank_rows: int = 0
    """Left as gaps: rows with an empty cell, or with a quality such as `estimated`."""
    absurd_lines: tuple[int, ...] = ()
    counted: bool = False
    """Whether any of it was worked out from a register, so that a step may be a leap."""
    steep: tuple[Step, ...] = ()
    """The leaps that were left out as too steep."""


@dataclass
class FileSeries:
    """This holds the series of one text or sheet by metering point, whose id is empty if none is given."""

    place: str
    points: dict[str, list[FlowSeries]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    plain: bool = False
    one_customer: bool = False
    """The format is made for one customer's meters, so they may be added up unasked."""
    others: list[str] = field(default_factory=list)
    """Points that were not read, as another was asked for."""


def is_absurd(mwh: Integers, seconds: Integers) -> Flags:
    absurd: Flags = mwh > seconds * (MOST_KW * MWH_PER_KWH / 3600)
    return absurd


def overlap(one: FlowSeries, other: FlowSeries) -> bool:
    filled, theirs = ~np.isnan(one.kwh), ~np.isnan(other.kwh)
    begun = np.searchsorted(other.start[theirs], one.end[filled], "left")
    return bool((begun > np.searchsorted(other.end[theirs], one.start[filled], "right")).any())


def history(name: str, parts: Sequence[FlowSeries], *, whole_rows: bool = False) -> MeterHistory:
    """Add the series of each flow up to a history. With `whole_rows`, one blank cell makes a row a gap."""
    start, end = parts[0].start, parts[0].end
    if all(np.array_equal(start, part.start) and np.array_equal(end, part.end) for part in parts):
        pieces = [(part.kwh, np.ones(len(start), np.bool_)) for part in parts]
    else:
        edges = np.unique(np.concatenate([edge for part in parts for edge in (part.start, part.end)]))
        start, end, pieces = edges[:-1], edges[1:], [_resampled(edges, part) for part in parts]
    totals: dict[str, Floats] = {}
    for part, (kwh, _) in zip(parts, pieces, strict=True):
        if not np.isnan(kwh).all():
            before = totals.get(part.flow, np.full(len(kwh), np.nan))
            totals[part.flow] = np.where(np.isnan(before), kwh, before + np.nan_to_num(kwh))
    listed = np.any([covered for _, covered in pieces], axis=0)
    table = np.array(list(totals.values())).reshape(len(totals), len(start))
    # A zero export beside a blank import would pass for a quarter-hour without demand.
    read = ~np.isnan(table).any(axis=0) & bool(totals)
    if not whole_rows and "load" not in totals:
        blank = [np.isnan(kwh) & on for p, (kwh, on) in zip(parts, pieces, strict=True) if p.flow == "import"]
        unknown = np.any(blank, axis=0) & np.isnan(totals["import"]) if "import" in totals else np.False_
        read |= (np.nansum(table, axis=0) > 0) | (~unknown & ~np.isnan(table).all(axis=0))
    mwh = {flow: _as_mwh(kwh[read]) for flow, kwh in totals.items()}
    absent = np.broadcast_to(np.int64(ABSENT), int(read.sum()))
    if "load" in mwh:
        net = mwh["load"] - mwh.get("pv", 0)
        mwh |= {"import": net.clip(0), "export": (-net).clip(0)}
    energy = mwh.get("import", absent), mwh.get("export", absent)
    absurd = {int(n) for p in parts for n in p.lines[p.kwh * 3600 > MOST_KW * (p.end - p.start)]}
    line = min(int(part.lines.min()) for part in parts if len(part.lines))
    span = start[read], (end - start)[read]
    blank_rows, counted = int(np.sum(listed & ~read)), any(part.counted for part in parts)
    return MeterHistory(
        name,
        line,
        *span,
        *energy,
        mwh.get("pv"),
        blank_rows,
        (*sorted(absurd),),
        counted,
        _steep_steps(parts),
    )


def _steep_steps(parts: Sequence[FlowSeries]) -> tuple[Step, ...]:
    """Return the steps that were too steep, summed, since the registers of several tariffs leap together."""
    sums = Counter[tuple[int, int, str]]()
    for part in parts:
        for start, end, mwh in part.steep if part.flow in ("import", "export") else ():
            sums[start, end, f"{part.flow}_mwh"] += mwh
    return tuple(Step(*where, mwh, is_dropped=True) for where, mwh in sorted(sums.items()))


def _resampled(edges: Integers, part: FlowSeries) -> tuple[Floats, Flags]:
    """Return a series' energy between each two edges, and whether it has a row there."""
    row = (np.searchsorted(part.start, edges[:-1], "right") - 1).clip(0)
    covered = (part.start[row] <= edges[:-1]) & (edges[:-1] < part.end[row])
    return np.where(covered, part.kwh[row] * (np.diff(edges) / (part.end - part.start)[row]), np.nan), covered


def _as_mwh(kwh: Floats) -> Integers:
    return np.rint(np.where(np.isnan(kwh), ABSENT, np.minimum(kwh, MOST_KWH) * MWH_PER_KWH)).astype(np.int64)
