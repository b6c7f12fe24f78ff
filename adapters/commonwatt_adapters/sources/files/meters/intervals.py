"""This module works out when each row of a channel starts and ends."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.calendar import DAY_SECONDS, HOUR_SECONDS
from commonwatt.schema import Floats, Integers
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.clock import instants
from commonwatt_adapters.sources.files.meters.columns import Indices, MeterTable
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.lengths import (
    IntervalLength,
    UnknownLength,
    changing_lengths,
    infer_length,
    other_ends,
)
from commonwatt_adapters.sources.files.meters.numbers import NumberColumn
from commonwatt_adapters.sources.files.meters.order import ROW, RowFault, Rows, in_order
from commonwatt_adapters.sources.files.meters.time_cells import NO_OFFSET
from commonwatt_adapters.sources.files.meters.timeline import Timeline

JITTER_SECONDS = 20


@dataclass
class IntervalFinder:
    table: MeterTable
    timeline: Timeline
    hints: Hints
    home: ZoneInfo
    minutes: NumberColumn | None = None
    ends: bool = False
    """Whether a row's time ends its interval."""
    usual: IntervalLength | None = None

    def decide_stamps(self, filled: Indices, usually: str | None) -> str:
        """Decide whether times start or end their intervals, and return the finding as a sentence.

        `filled` are the rows that have values.
        """
        if self.timeline.last or self.timeline.numbered:
            return "The file states both ends of each interval."
        name = self.timeline.first.stamp.name
        if self.hints.stamps:
            side, why = self.hints.stamps, "as --stamps says"
        elif words.START(name) != words.END(name):
            side, why = "start" if words.START(name) else "end", "as the header says"
        elif usually:
            side, why = usually, "as always in this kind of file"
        elif shown := self._side_by_day_edges(filled) or self._side_by_day_edges(self.timeline.rows):
            side, why = shown, "judged by where the file's days begin and end (--stamps overrules that)"
        else:
            cause = f"nothing shows whether {name!r} starts or ends an interval"
            raise self.table.fault(f"{cause}; say --stamps start or --stamps end")
        self.ends = side == "end"
        return f"Each time {side}s its interval, {why}."

    def _side_by_day_edges(self, rows: Indices) -> str | None:
        """Return `start` for a file that runs from 00:00 to another time, and `end` for 00:15 to 00:00."""
        walls, offsets = self.timeline.first.wall(rows), self.timeline.first.offset(rows)
        times = np.unique((walls + 30) // 60 * 60)
        if not (times % DAY_SECONDS).any():
            return "start"
        if len(times) < 2:
            return None
        steps, edges = np.diff(times), [int(walls.argmin()), int(walls.argmax())]
        on_clocks = [times[[0, -1]]]
        zoned = instants(times[[0, -1]], self.timeline.zone)[0]
        utc = np.where(offsets[edges] == NO_OFFSET, zoned, times[[0, -1]] - offsets[edges])
        ahead = [datetime.fromtimestamp(at, self.home).utcoffset() for at in utc.tolist()]
        on_clocks.append(utc + [int(each.total_seconds()) if each else 0 for each in ahead])
        found = set()
        for first, last in (clock % DAY_SECONDS for clock in on_clocks):
            if first == 0 and last != 0:
                found.add("start")
            elif first == steps[:3].min() % DAY_SECONDS and last == 0:
                found.add("end")
        return found.pop() if len(found) == 1 else None

    def ordered(self, rows: Indices, values: Floats, *, register: bool = False) -> Rows:
        made, first = np.zeros(len(rows), ROW), self.timeline.first
        walls, offsets = first.wall(rows), first.offset(rows)
        if not register and (walls % 60).any():
            minutes = (walls + 30) // 60 * 60
            late = (abs(minutes - walls) <= JITTER_SECONDS).all()
            walls = minutes if late and len(np.unique(minutes)) == len(np.unique(walls)) else walls
        made["line"], made["value"] = self.table.lines[rows], values
        if self.timeline.numbered:
            made["seconds"] = -offsets
            made["stamp"], made["later"] = self._numbered_instants(
                first.midnight(rows), walls, int(-offsets[0])
            )
        else:
            made["stamp"] = made["later"] = walls - offsets
            if (local := offsets == NO_OFFSET).any():
                made["stamp"][local], made["later"][local] = self._local_instants(
                    walls[local], self.ends or register
                )
            made["seconds"] = self._stated_seconds(rows, walls, offsets)
        skipped = made["stamp"] > made["later"]
        # A sheet with 24 hours in every day leaves the skipped one blank, or fills it with zeros.
        for row in rows[skipped & (np.nan_to_num(values) != 0) & (not register)][:1]:
            said = f"{first.stamp.name} is {first.stamp.cell(row)!r}"
            cause = f"{said}, which the clocks skipped in {self.timeline.zone}"
            raise self.table.fault(
                f"{cause}; if the file keeps another time, give --timezone, such as UTC", row
            )
        return in_order(made[~skipped], strict=not register) if not skipped.all() else made[:0]

    def _local_instants(self, walls: Integers, ends: bool) -> tuple[Integers, Integers]:
        early, late = instants(walls, self.timeline.zone)
        if not (early != late).any():
            return early, late
        before, before_late = (each + 1 for each in instants(walls - 1, self.timeline.zone))
        # An interval can end as the clocks jump, and where they jump at midnight a day begins then.
        jump = (early > late) & (before == before_late) & (ends | (walls % DAY_SECONDS == 0))
        late[jump] = early[jump]
        # The first pass through the autumn hour may end at 03:00, as the second does.
        closing = np.flatnonzero((early == late) & (before < before_late) & ends)
        twice = [row for row in closing if np.sum(walls == walls[row]) > np.sum(walls == walls[row] - 3600)]
        early[twice] = before[twice]
        return early, late

    def _numbered_instants(self, days: Integers, walls: Integers, seconds: int) -> tuple[Integers, Integers]:
        """Return the instants of numbered periods.

        On a day of 23 or 25 hours, the numbers either count on, or keep to the clock and end as on any day.
        """
        zone = self.timeline.zone
        midnight, following = instants(days, zone)[0], instants(days + DAY_SECONDS, zone)[0]
        early = midnight + walls - days
        late = early.copy()
        for day in np.unique(days[following - midnight != DAY_SECONDS]):
            of_day = days == day
            if walls[of_day].max() - day == DAY_SECONDS - seconds:
                clock = walls[of_day]
                first, second = instants(clock, zone)
                if (first > second).any() and not np.isin(clock[first > second] - HOUR_SECONDS, clock).any():
                    first = second = np.minimum(first, second)  # Hours 1, 3, 4: named by their ends.
                early[of_day], late[of_day] = first, second
        return early, late

    def _stated_seconds(self, rows: Indices, walls: Integers, offsets: Integers) -> Integers | int:
        if self.minutes:
            minutes = np.nan_to_num(self.minutes.at(rows))
            for row in rows[(minutes < 1) | (minutes > 1e5)][:1]:
                raise self.table.fault(f"{self.minutes.column.name} must be from 1 to 100,000 minutes", row)
            return np.rint(60 * minutes).astype(np.int64)
        if not (last := self.timeline.last):
            return 0
        ends = last.wall(rows)
        seconds = ends - walls - np.where(offsets == NO_OFFSET, 0, last.offset(rows) - offsets)
        if last.stamp.day is self.timeline.first.stamp.day:
            seconds = np.where(seconds < -HOUR_SECONDS, seconds + DAY_SECONDS, seconds)
        seconds += seconds % 60 == 59  # An end of 00:14:59 or 00:14 is the last moment inside.
        seconds += 60 * ((seconds % 300 == 240) & (seconds > 300))
        if not (walls % DAY_SECONDS).any() and not (ends % DAY_SECONDS).any():
            inside = (ends == walls).any() or np.isin(ends + DAY_SECONDS, walls).sum() > np.isin(
                ends, walls
            ).sum()
            return np.where(ends > 0, ends - walls + DAY_SECONDS * inside, DAY_SECONDS)
        # Around a change of the clocks, ends are written in either time, and some are plainly wrong.
        usual = int(np.median(seconds))
        for row in np.flatnonzero(seconds != usual) if usual > 0 else []:
            if abs(seconds[row] - usual) == HOUR_SECONDS or seconds[row] <= 0:
                around = instants(walls[row] + np.array([-2, 3]) * HOUR_SECONDS, self.timeline.zone)[0]
                if np.ptp(around) != 5 * HOUR_SECONDS or ends[row] < 0:
                    seconds[row] = usual
        for row in rows[seconds <= 0][:1]:
            raise self.table.fault(f"{last.stamp.name} is not after the row's start; mend the row", row)
        return np.asarray(seconds)

    def intervals(self, rows: Rows, *, sampled: bool = False) -> tuple[Integers, Integers]:
        """Return each row's start and end. Samples of power come at any time, and hold up to an hour."""
        stamps, zone, way = rows["stamp"], self.timeline.zone, -1 if self.ends else 1
        others = stamps.copy()
        if self.hints.minutes:
            others = other_ends(stamps, IntervalLength.of_seconds(round(60 * self.hints.minutes)), zone, way)
        elif rows["seconds"].all():
            for seconds in np.unique(rows["seconds"]).tolist():
                alike = rows["seconds"] == seconds
                others[alike] = other_ends(stamps[alike], IntervalLength.of_seconds(seconds), zone, way)
        elif (lengths := changing_lengths(stamps, way)) is not None:
            others += way * lengths
        else:
            try:
                others = other_ends(stamps, self._length(rows), zone, way)
            except RowFault:
                if not sampled or len(rows) < 10:
                    raise
                steps = abs(np.diff(stamps[::way]))
                others += way * np.append(steps, int(np.median(steps))).clip(max=HOUR_SECONDS)[::way]
        start, end = np.minimum(stamps, others), np.maximum(stamps, others)
        for row in np.flatnonzero(end[:-1] > start[1:])[:1]:
            other = f"the one of {(end - start)[row] / 60:g} minutes on line {rows['line'][row]}"
            raise RowFault(f"has an interval that overlaps {other}", rows["line"][row + 1])
        return start, end

    def _length(self, rows: Rows) -> IntervalLength:
        """Return the length of an interval. A channel with too few rows to tell takes a longer one's."""
        try:
            self.usual = infer_length(rows, self.timeline.zone)
        except UnknownLength:
            if not self.usual or (len(rows) > 1 and self.usual.unit != "second"):
                raise
        return self.usual
