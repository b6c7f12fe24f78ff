"""Dispatch looks at the same days every quarter-hour, so only what new readings can change is read again."""

from collections.abc import Mapping
from dataclasses import dataclass

from commonwatt.calendar import Day
from commonwatt.metering.energy import Energy
from commonwatt.operations.energy.changes import changed_spans
from commonwatt.operations.energy.reader import EnergyReader, MeteredDay
from commonwatt.operations.energy.runs import read_energy, read_soc
from commonwatt.operations.records import ReadingsStored
from commonwatt.schema import Floats

# With more new entries than this, reading the days again is quicker than working out what has changed.
MOST_NEW_ENTRIES = 5000
# This is about 250 MB.
MOST_METER_DAYS = 100_000
# Changed spans whose ends fall into the same blocks of this many slots are read together.
BLOCK_SLOTS = 16


@dataclass
class _CachedDay:
    """The energy and the charge are by meter, as they were measured."""

    energy: Energy
    soc: dict[str, Floats]
    validated: MeteredDay | None = None


class CachedDays:
    """The cache keeps days as measured, and validates them anew, as that depends on other days too."""

    def __init__(self, reader: EnergyReader, most_days: int) -> None:
        self._reader, self._ledger, self._seen = reader, reader.ledger, 0
        self._most_days = max(min(most_days, MOST_METER_DAYS // max(len(reader.community.by_id), 1)), 1)
        self._days: dict[Day, _CachedDay] = {}

    def on(self, day: Day) -> MeteredDay:
        """Return what the reader would give for the day, without estimates."""
        self._catch_up()
        rows = self._reader.rows_on(day)
        cached = self._days.pop(day, None) or _CachedDay(
            read_energy(self._ledger, rows.distinct_meters, day.start, day.end),
            read_soc(self._ledger, self._reader.store_meters(rows), day.start, day.end),
        )
        self._days[day] = cached
        if len(self._days) > self._most_days:
            del self._days[next(iter(self._days))]
        validated = self._reader.validate(day, rows, cached.energy, cached.soc)
        # An unchanged day stays the same object, which keeps the arrays that were derived from it.
        if cached.validated is None or cached.validated.by_meter is not validated.by_meter:
            cached.validated = validated
        return cached.validated

    def _catch_up(self) -> None:
        new = self._ledger.since(self._seen, (ReadingsStored,), MOST_NEW_ENTRIES) if self._days else []
        if len(new) == MOST_NEW_ENTRIES or not self._days:
            self._days, self._seen = {}, self._ledger.latest_id(ReadingsStored)
        elif new:
            stored = (entry.record for entry in new if isinstance(entry.record, ReadingsStored))
            changed = changed_spans(self._ledger, stored)
            self._days = {day: self._refreshed(day, old, changed) for day, old in self._days.items()}
            self._seen = new[-1].id

    def _refreshed(
        self, day: Day, old: _CachedDay, changed: Mapping[tuple[int, int], set[str]]
    ) -> _CachedDay:
        if not (parts := _changed_slots(day, changed)):
            return old
        energy, soc = old.energy.copy(), {meter: values.copy() for meter, values in old.soc.items()}
        for first, stop, meters in parts:
            span = day.instant(first), day.instant(stop)
            rows = [row for row, meter in enumerate(energy.ids) if meter in meters]
            new = read_energy(self._ledger, [energy.ids[row] for row in rows], *span)
            for name in ("import_mwh", "export_mwh", "quality"):
                getattr(energy, name)[rows, first:stop] = getattr(new, name)
            for meter, values in read_soc(self._ledger, sorted(meters & soc.keys()), *span).items():
                soc[meter][first : stop + 1] = values
        return _CachedDay(energy, soc)


def _changed_slots(day: Day, changed: Mapping[tuple[int, int], set[str]]) -> list[tuple[int, int, set[str]]]:
    """Return the first slot, the end and the meters of each stretch of the day that must be read again.

    Only spans that are nearly the same are joined, so one meter's backlog is not read for all.
    """
    alike: dict[tuple[int, int], tuple[int, int, set[str]]] = {}
    for (start, end), meters in changed.items():
        # A sample of charge counts for the nearest boundary, so a slot more is read on each side.
        first, stop = max(day.slot(start) - 1, 0), min(day.slot(end) + 2, day.slots)
        if first < stop:
            key = first // BLOCK_SLOTS, stop // BLOCK_SLOTS
            earliest, latest, together = alike.get(key, (first, stop, set()))
            together |= meters
            alike[key] = min(first, earliest), max(stop, latest), together
    return list(alike.values())
