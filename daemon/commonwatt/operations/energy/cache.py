"""Days that are looked at again and again. Only slots that new readings can change are read anew."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.metering.energy import Energy
from commonwatt.operations.energy.changes import changed_spans
from commonwatt.operations.energy.runs import by_owner, read_energy, read_soc
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import ReadingsStored
from commonwatt.schema import Floats

# With more news than this, reading the days again is quicker than working out what has changed.
MOST_NEWS = 5000
# About 250 MB.
MOST_METER_DAYS = 100_000
ALIKE_SLOTS = 16


class MeteredDay(NamedTuple):
    """As in `Facts`."""

    energy: Energy
    soc: dict[str, Floats]


def read_meters(community: Community, ledger: Ledger, start: int, end: int) -> MeteredDay:
    """Within one local day."""
    meters = community.meters_on(community.calendar.day_at(start).date)
    return _read(ledger, meters, [store.id for store in community.stores], start, end)


def _read(
    ledger: Ledger, meters: Mapping[str, str], stores: Iterable[str], start: int, end: int
) -> MeteredDay:
    energy = read_energy(ledger, list(dict.fromkeys(meters.values())), start, end)
    soc = read_soc(ledger, {name: meters[name] for name in stores if name in meters}, start, end)
    return MeteredDay(by_owner(energy, meters), soc)


class DayCache:
    def __init__(self, community: Community, ledger: Ledger, remembered: int) -> None:
        self._community, self._ledger, self._seen = community, ledger, 0
        self._room = max(min(remembered, MOST_METER_DAYS // len(community.meters)), 1)
        self._days: dict[Day, MeteredDay] = {}

    def on(self, day: Day) -> MeteredDay:
        self._catch_up()
        metered = self._days.pop(day, None) or read_meters(self._community, self._ledger, day.start, day.end)
        self._days[day] = metered
        if len(self._days) > self._room:
            del self._days[next(iter(self._days))]
        return metered

    def _catch_up(self) -> None:
        news = self._ledger.since(self._seen, (ReadingsStored,), MOST_NEWS) if self._days else []
        if len(news) == MOST_NEWS or not self._days:
            self._days, self._seen = {}, self._ledger.latest_id(ReadingsStored)
        elif news:
            stored = (entry.record for entry in news if isinstance(entry.record, ReadingsStored))
            changed = changed_spans(self._ledger, stored)
            for day in self._days:
                self._days[day] = self._renewed(day, changed)
            self._seen = news[-1].id

    def _renewed(self, day: Day, changed: Mapping[tuple[int, int], set[str]]) -> MeteredDay:
        old, parts = self._days[day], _changed_slots(day, changed)
        if not parts:
            return old
        meters, energy = self._community.meters_on(day.date), old.energy.copy()
        soc = {name: values.copy() for name, values in old.soc.items()}
        for first, stop, some in parts:
            rows = [row for row, meter in enumerate(meters.values()) if meter in some]
            named = {energy.ids[row]: meters[energy.ids[row]] for row in rows}
            new = _read(self._ledger, named, soc.keys(), day.instant(first), day.instant(stop))
            for name in ("import_mwh", "export_mwh", "quality"):
                getattr(energy, name)[rows, first:stop] = getattr(new.energy, name)
            for name, values in new.soc.items():
                soc[name][first : stop + 1] = values
        return MeteredDay(energy, soc)


def _changed_slots(day: Day, changed: Mapping[tuple[int, int], set[str]]) -> list[tuple[int, int, set[str]]]:
    """Only spans that are nearly the same are joined, so one meter's backlog is not read for all."""
    alike: dict[tuple[int, int], tuple[int, int, set[str]]] = {}
    for (start, end), meters in changed.items():
        # A sample of charge counts for the nearest boundary, so a slot more is read on each side.
        first, stop = max(day.slot(start) - 1, 0), min(day.slot(end) + 2, day.slots)
        if first < stop:
            key = first // ALIKE_SLOTS, stop // ALIKE_SLOTS
            earliest, latest, together = alike.get(key, (first, stop, set()))
            together |= meters
            alike[key] = min(first, earliest), max(stop, latest), together
    return list(alike.values())
