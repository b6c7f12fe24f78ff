"""This module reads a table of any layout as series of energy."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import MOST_KW, ends, readings
from commonwatt.metering.registers import differences, too_steep
from commonwatt.schema import Floats, Refused
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.channels import (
    Channel,
    ColumnRoles,
    channels,
    find_column_roles,
    stood_still,
    unit_above,
)
from commonwatt_adapters.sources.files.meters.choice import NoEnergy, choose, kind_of
from commonwatt_adapters.sources.files.meters.columns import Indices, MeterTable, groups
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.intervals import IntervalFinder
from commonwatt_adapters.sources.files.meters.lengths import TooFewRows, UnknownLength
from commonwatt_adapters.sources.files.meters.order import RowFault, Rows, is_total
from commonwatt_adapters.sources.files.meters.series import MOST_KWH, FileSeries, FlowSeries
from commonwatt_adapters.sources.files.meters.sideways import by_interval
from commonwatt_adapters.sources.files.meters.timeline import find_timeline

MEAN_KW_OF_A_HOME = 5
KINDS = {"energy": "energy in", "register": "a register in", "power": "mean power in"}
# The remains of a subtraction, such as -1e-17, are nothing.
ZERO_TOLERANCE = 0.5 / MWH_PER_KWH


def read_tabular(table: MeterTable, zone: ZoneInfo, hints: Hints, wanted: Collection[str]) -> FileSeries:
    """Read a table's series by metering point. If it has any of the `wanted` points, only those are read."""
    table = by_interval(table)
    timeline = find_timeline(table, hints, zone)
    roles = find_column_roles(table, timeline, hints)
    points = {"".join(key): rows for key, rows in groups([roles.point] if roles.point else [], timeline.rows)}
    found = FileSeries(table.place, notes=timeline.notes, plain=table.is_plain)
    if any(name in points for name in wanted):
        found.others = [name for name in points if name not in wanted]
        points = {name: rows for name, rows in points.items() if name in wanted}
    if roles.point and "" in points and (table.is_plain or len(points) > 1):
        advice = "fill it in, or remove the row if it holds totals or units"
        raise table.fault(f"{roles.point.name} is empty; {advice}", points[""][0])
    reader, refusal = (
        _TableReader(table, roles, IntervalFinder(table, timeline, hints, zone, roles.minutes), found),
        None,
    )
    # The longest first, since it shows the length of an interval best.
    for name in sorted(points, key=lambda name: -len(points[name])):
        try:
            found.points[name] = list(reader.series(points[name]))
        except RowFault as fault:
            kind = TooFewRows if isinstance(fault, UnknownLength) else Refused
            raise kind(f"{table.place}, line {fault.line}: {name or 'the file':.64} {fault}") from None
        except NoEnergy as none:
            refusal = none
            found.notes.append(f"Left out, as it has no readings of electricity: {name}.")
    found.points = {name: found.points[name] for name in points if found.points.get(name)}
    if not found.points:
        raise refusal or NoEnergy(f"{table.place} has no readings; a register needs two rows to give one")
    return found


class _TableReader:
    def __init__(
        self, table: MeterTable, roles: ColumnRoles, spans: IntervalFinder, found: FileSeries
    ) -> None:
        self._table, self._roles, self._spans, self._hints = table, roles, spans, spans.hints
        self._notes, self._stamps_decided = found.notes, False
        self._names_members = bool(roles.point) and {"time", "member"} <= {c.name for c in table.columns}
        # To read back what was not measured would pass it off as measured.
        self._unmeasured = roles.quality.each(_is_unmeasured, bool) if roles.quality else None

    def series(self, rows: Indices) -> Iterator[FlowSeries]:
        offered = list(channels(self._roles, rows, self._spans.timeline))
        chosen = choose(self._table, offered, self._hints, self._notes)
        self._require_complete_rows(rows, list(chosen))
        kinds = {channel: kind_of(channel, offered, self._table, self._hints) for channel in chosen}
        timed = [c.rows[~np.isnan(c.values)] for c in chosen if kinds[c] != "register"]
        if timed and not self._stamps_decided and any(map(len, timed)):
            usually = "start" if self._table.is_plain or self._names_members else None
            self._notes.append(self._spans.decide_stamps(np.concatenate(timed), usually))
            self._stamps_decided = True
        for channel, flow in sorted(chosen.items(), key=lambda pair: -len(pair[0].rows)):
            kind, values = kinds[channel], self._values(channel)
            if (still := stood_still(channel, offered)).any():
                values[still] = 0
                self._notes.append(f"Zero, as the register stood still: {still.sum():,} blank values.")
            unit = self._unit(channel, kind, values)
            flow, values = self._signed(channel, flow, values, alone=len({*chosen.values()}) == 1)
            said = "import where positive and export where negative" if flow == "net" else flow
            self._notes.append(f"Read {channel.name!r} as {said}: {KINDS[kind]} {unit}.")
            ordered = self._spans.ordered(
                channel.rows, values * words.KILO[unit], register=kind == "register"
            )
            if (sums := is_total(ordered)).any():
                line, ordered = ordered["line"][sums][0], ordered[~sums]
                self._notes.append(f"Left out: rows such as line {line}, which sum up shorter ones.")
            if not len(ordered):
                continue
            whole = (
                _from_register(flow, ordered)
                if kind == "register"
                else self._from_intervals(flow, ordered, kind)
            )
            if np.sum(whole.kwh * 3600 > MOST_KW * (whole.end - whole.start)) > max(1, len(whole.kwh) // 4):
                cause = f"{channel.name} is over {MOST_KW // 1000} MW in many rows, which is not plausible"
                raise self._table.fault(f"{cause}; give its --unit, or --values registers")
            for way, sign in (("import", 1), ("export", -1)) if flow == "net" else ((flow, 1),):
                if len(whole.kwh):
                    yield replace(whole, flow=way, kwh=(sign * whole.kwh).clip(0))

    def _require_complete_rows(self, rows: Indices, chosen: list[Channel]) -> None:
        """Refuse a plain file with a row that is cut short. Only portals leave out blank cells at the end."""
        table = self._table
        if not table.short_rows or not table.is_plain:
            return
        needed = 1 + max(table.columns.index(channel.numbers.column) for channel in chosen)
        short = [line for line, cells in table.short_rows.items() if cells < needed]
        for row in rows[np.isin(table.lines[rows], short)][:1]:
            cells = table.short_rows[int(table.lines[row])]
            raise table.fault(f"the header has {len(table.columns)} cells and this row has {cells}", row)

    def _values(self, channel: Channel) -> Floats:
        values = channel.numbers.at(channel.rows)
        if self._roles.quality and self._unmeasured is not None:
            values[self._unmeasured[self._roles.quality.codes[channel.rows]]] = np.nan
        return values

    def _unit(self, channel: Channel, kind: str, values: Floats) -> str:
        if unit := self._hints.unit or channel.unit or unit_above(self._table):
            return unit
        # Wh and W come as whole numbers.
        like_kwh = np.nansum(values % 1) > 0 or not np.nansum(values)
        if kind == "register" and not like_kwh:  # In Wh, so slow a count would be a home that draws 5 W.
            hours = np.ptp(self._spans.timeline.first.wall(channel.rows)) / 3600
            like_kwh = np.nanmax(values) - np.nanmin(values) < MEAN_KW_OF_A_HOME * hours
        if words.POWER(channel.name) or not (like_kwh or words.OBIS(channel.name)):
            advice = "give it with --unit, such as --unit kWh or --unit W"
            raise self._table.fault(f"nothing names the unit of {channel.name!r}; {advice}")
        self._notes.append(f"The file names no unit for {channel.name!r}; if it is not kWh, give --unit.")
        return "kWh"

    def _signed(self, channel: Channel, flow: str, values: Floats, *, alone: bool) -> tuple[str, Floats]:
        negative = values < -ZERO_TOLERANCE
        if flow == "net" or not negative.any():
            return flow, values
        if not self._table.is_plain:
            if not (values > 0).any() and (flow in ("export", "pv") or self._hints.direction or not alone):
                return flow, -values
            if flow == "pv":  # An inverter draws a little at night.
                return flow, values.clip(0)
            signed = channel.flow in (None, "use") and negative.sum() > 1 and (values > 0).any()
            if alone and flow == "import" and signed and not self._hints.direction:
                return "net", values
        row = int(np.argmax(negative))
        advice = "if the sign tells the direction, give --direction net"
        advice = "each direction has its own column" if self._table.is_plain else advice
        cause = f"{channel.name} is {values[row]:g}; it cannot be negative: {advice}"
        raise self._table.fault(cause, channel.rows[row])

    def _from_intervals(self, flow: str, rows: Rows, kind: str) -> FlowSeries:
        start, end = self._spans.intervals(rows, sampled=kind == "power")
        kwh = rows["value"] * ((end - start) / 3600 if kind == "power" else 1)
        return FlowSeries(flow, start, end, kwh, rows["line"].astype(np.int32))


def _is_unmeasured(quality: str) -> bool:
    return quality.lower() not in ("measured", "")


def _from_register(flow: str, rows: Rows) -> FlowSeries:
    rows = rows[~np.isnan(rows["value"])]
    if flow == "net":  # It runs backwards by right.
        span = rows["stamp"][:-1], rows["stamp"][1:]
        return FlowSeries(flow, *span, np.diff(rows["value"]), rows["line"][1:], counted=True)
    counts = np.rint(rows["value"].clip(0, MOST_KWH) * MWH_PER_KWH)
    registers = readings(rows["stamp"], 0, counts)
    steps, leaps = differences(registers, "import_mwh"), too_steep(registers, "import_mwh")
    steep = tuple(
        zip(leaps["start"].tolist(), ends(leaps).tolist(), leaps["import_mwh"].tolist(), strict=True)
    )
    start, lines = steps["start"], rows["line"][np.searchsorted(rows["stamp"], steps["start"])]
    return FlowSeries(flow, start, ends(steps), steps["import_mwh"] / MWH_PER_KWH, lines, True, steep)
