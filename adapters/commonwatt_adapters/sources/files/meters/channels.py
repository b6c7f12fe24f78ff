"""This module finds what each column of numbers measures, by its heading and the labels in its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from commonwatt.calendar import DAY_SECONDS
from commonwatt.schema import Flags, Floats
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.columns import Column, Indices, MeterTable, groups
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.numbers import (
    BLANKS,
    SUFFIX,
    NumberColumn,
    decimal_mark,
    is_numeric,
)
from commonwatt_adapters.sources.files.meters.timeline import Timeline

MOST_LABELS = 100
DECIMAL = re.compile(r"\d+[.,]\d+")
MONEY = re.compile(r"[-(]?[€$£][-\d\s.,)]+|[-\d\s.,]+[€$£]")
NAMES = words.Vocabulary("name adress address naam", "nom nome nombre")
# A heading such as `Export of 1 June` speaks of the file, so only plainer words count above a table.
ABOUT_THE_FILE = words.Vocabulary("export(?!ed~(?:energy|kwh)) eksport generated produced~(?:by|on) erzeugt")
# A register falls only when it is reset. Rising values alone could be a morning's sun.
MOST_FALLS, FEWEST_RISES, STEPS_BELOW = 0.05, 30, 30
# Solar power gives less than this part of its daytime mean at night.
MOST_AT_NIGHT, FEWEST_NIGHTS, DAWN_SECONDS, DUSK_SECONDS = 0.03, 3, 5 * 3600, 21 * 3600


@dataclass(eq=False)
class Channel:
    numbers: NumberColumn
    label: str
    rows: Indices
    timeline: Timeline

    @cached_property
    def name(self) -> str:
        return f"{self.numbers.column.name} {self.label}".strip()

    @cached_property
    def flow(self) -> str | None:
        labelled, headed = words.flow_in(self.label), words.flow_in(self.numbers.column.name)
        return headed or labelled if labelled in (None, "use", "pv", "net") else labelled

    @cached_property
    def unit(self) -> str | None:
        column = self.numbers.column
        suffix = "".join(found[0] for text in column.sample[:1] if (found := SUFFIX.search(text)))
        return words.unit_in(self.label) or words.unit_in(column.name) or words.unit_in(suffix)

    @cached_property
    def values(self) -> Floats:
        """Return the values with faulty cells as blanks, since they serve only to classify the channel."""
        values = self.numbers.unchecked_at(self.rows)
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def counts_up(self) -> bool | None:
        """Return whether the values rise as a register's do, or None if they never change."""
        filled = ~np.isnan(self.values)
        values = self.values[filled][np.argsort(self.timeline.first.wall(self.rows[filled]), kind="stable")]
        steps = np.diff(values)
        rises, falls = steps[steps > 0], int(np.sum(steps < 0))
        if not len(rises) or values.min() < 0:
            return False if falls or values.min(initial=0) < 0 else None
        if words.REGISTER(self.name):
            return falls <= max(1, len(rises) // 4)
        high = np.median(values) > STEPS_BELOW * np.median(rises) and (len(rises) > 5 or values[0] > 100)
        # Local times mix the two passes of the autumn hour, and a swapped meter falls once.
        allowed = max(MOST_FALLS * len(rises), high and len(rises) > 3)
        return bool(falls <= allowed and (high or len(rises) >= FEWEST_RISES))

    @cached_property
    def follows_the_sun(self) -> bool:
        """Return whether the values are next to nothing at night, which is never so for demand."""
        walls = self.timeline.first.wall(self.rows)
        night = (walls % DAY_SECONDS < DAWN_SECONDS) | (walls % DAY_SECONDS > DUSK_SECONDS)
        known = ~np.isnan(self.values)
        if len(np.unique(walls[night & known] // DAY_SECONDS)) < FEWEST_NIGHTS or (self.values < 0).any():
            return False
        by_day = self.values[~night & known]
        return bool(by_day.any() and self.values[night & known].mean() < MOST_AT_NIGHT * by_day.mean())


@dataclass(frozen=True)
class ColumnRoles:
    point: Column | None
    labels: list[Column]
    tariffs: list[Column]
    numbers: list[NumberColumn]
    minutes: NumberColumn | None
    quality: Column | None


def find_column_roles(table: MeterTable, timeline: Timeline, hints: Hints) -> ColumnRoles:
    rest = [column for column in table.columns if column not in timeline.used and column.sample]
    points = [c for c in rest if words.POINT(c.name) and not _measures(c.name)]
    points = [c for c in points if table.is_plain or (len(c.name) < 40 and not c.mostly(DECIMAL.fullmatch))]
    point = min(points, key=lambda c: words.folded(c.name).startswith("meter"), default=None)
    rest = [column for column in rest if column not in points]
    quality = next((c for c in rest if c.name.lower() == "quality" and table.is_plain), None)
    rest = [c for c in rest if not words.STATUS(c.name) or words.unit_in(c.name)]
    numeric = [c for c in rest if is_numeric(c) or (_measures(c.name) and words.unit_in(c.name))]
    numeric = [c for c in numeric if not _is_numeric_id(c)]
    length = next((c for c in numeric if words.LENGTH(c.name) and not _measures(c.name)), None)
    measuring = [c for c in numeric if _measures(c.name) and not words.other_in(c.name)]
    mark = decimal_mark(table, measuring or numeric, hints.decimal)
    texts = [c for c in rest if c not in numeric and not NAMES(c.name) and _is_label(c)]
    says = _measures, words.other_in, words.DELIVERY
    labels = [c for c in texts if any(test(text) for test in says for text in c.sample)]
    tariffs = [c for c in texts if c not in labels and any(map(words.TARIFF, c.sample))]
    labels = [_with_unit_filled_in(column) for column in labels]
    numbers = [
        NumberColumn(table, column, mark, told=bool(hints.decimal))
        for column in numeric
        if column is not length
    ]
    in_minutes = length and re.search("min", length.name.lower())
    minutes = NumberColumn(table, length, mark, told=True) if length and in_minutes else None
    return ColumnRoles(point, labels, tariffs, numbers, minutes, quality)


def channels(roles: ColumnRoles, rows: Indices, timeline: Timeline) -> Iterator[Channel]:
    for labels, some in groups(roles.labels, rows):
        repeats = roles.tariffs and len(np.unique(timeline.first.wall(some))) < 0.75 * len(some)
        for more, fewer in groups(roles.tariffs if repeats else [], some):
            label = " | ".join(filter(None, (*labels, *more)))
            yield from (Channel(numbers, label, fewer, timeline) for numbers in roles.numbers)


def stood_still(channel: Channel, peers: list[Channel]) -> Flags:
    """Mark the blank rows in which a register beside them shows that nothing flowed."""
    blank, values = np.isnan(channel.values), channel.values
    twins = (peer for peer in peers if peer.rows is channel.rows and peer.flow == channel.flow)
    for twin in (twin for twin in twins if blank.any() and twin is not channel and twin.counts_up):
        # A row's count may be that of its start or its end; the values that are there show which.
        for steps in np.diff(twin.values, prepend=np.nan), np.diff(twin.values, append=np.nan):
            if np.isclose(abs(steps), values, atol=0.0025)[values > 0].sum() > 0.8 * np.sum(values > 0):
                return np.asarray(blank & (steps == 0))
    return np.zeros_like(blank)


def flow_above(table: MeterTable) -> str | None:
    """Return the direction that the lines above the header, or the sheet's name, give."""
    lines = [line for line in table.above if words.FEED_IN(line) or not ABOUT_THE_FILE(line)]
    if words.FEED_IN(table.sheet) or not ABOUT_THE_FILE(table.sheet):
        lines = [table.sheet] if words.flow_in(table.sheet) else lines
    cells = [cell for line in lines if not NAMES(line) for cell in line.split(" | ")]
    flows = {words.flow_in(cell) for cell in cells} - {None, "net", "pv"}
    if flows and flows <= {"export", "made"}:
        return "export"
    if flows and flows <= {"import", "use"}:
        return "import"
    return "unclear" if flows & {"export", "made"} else None


def unit_above(table: MeterTable) -> str | None:
    """Return the unit that the lines above the header give. A contract's power, as in 5 kW, is not one."""
    cells = [cell for line in table.above for cell in line.split(" | ") if not words.other_in(cell)]
    units = {unit for cell in cells if (unit := words.unit_in(cell)) and not re.search(r"\d ?[kM]?W$", cell)}
    return units.pop() if len(units) == 1 else None


def _measures(text: str) -> bool:
    return bool(words.flow_in(text) or words.unit_in(text) or words.REGISTER(text))


def _is_label(column: Column) -> bool:
    few = len({*islice(column.texts(), 10 * MOST_LABELS)}) <= MOST_LABELS
    return few and not words.OTHER["money"](column.name) and not column.mostly(MONEY.fullmatch)


def _with_unit_filled_in(column: Column) -> Column:
    """Fill a column's only unit into its blank rows, so that those do not become a channel of their own."""
    said = {text for text in column.texts() if text.lower() not in BLANKS}
    if len(said) == 1 and (unit := said.pop()).lower() in words.UNITS:
        return column.derived(column.name, lambda _: unit)
    return column


def _is_numeric_id(column: Column) -> bool:
    """Return whether a column holds ids that are all digits, and so only look like numbers."""
    return not words.unit_in(column.name) and all(re.fullmatch(r"\d{10,}", text) for text in column.sample)
