"""What the meters say about a stretch of time, and which stretches new readings change."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from commonwatt.community.assets import StorageLimits
from commonwatt.community.calendar import DAY_SECONDS, SLOT_SECONDS, Day, slot_start
from commonwatt.community.community import Community
from commonwatt.metering.energy import Energy
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import at_boundaries
from commonwatt.metering.registers import reach
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import ReadingsStored
from commonwatt.schema import Floats

# With more news than this, reading the day again is quicker than working out what has changed.
MOST_NEWS = 5000


class Metered(NamedTuple):
    """As in `Facts`."""

    energy: Energy
    soc: dict[str, Floats]


def read_meters(community: Community, ledger: Ledger, start: int, end: int) -> Metered:
    meters = community.meters
    stored = ledger.readings(list(meters.values()), start, end)
    stores = (name for name, owner in community.by_id.items() if isinstance(owner, StorageLimits))
    return Metered(
        replace(quarter_hours(stored, start, end), ids=tuple(meters)),
        {name: at_boundaries(stored[meters[name]], "soc", start, end) for name in stores},
    )


class DayUnderWay:
    """A day that is looked at in every slot. Only the slots that new readings can change are read again."""

    def __init__(self, community: Community, ledger: Ledger, day: Day) -> None:
        self._community, self._ledger, self.day = community, ledger, day
        self._seen = 0
        self._read_whole()

    def metered(self) -> Metered:
        day, news = self.day, self._ledger.since(self._seen, (ReadingsStored,), MOST_NEWS)
        if len(news) == MOST_NEWS:
            self._read_whole()
        elif news:
            changed = changed_spans(
                self._ledger, (e.record for e in news if isinstance(e.record, ReadingsStored))
            )
            # A sample of charge counts for the nearest boundary, so a slot more is read on each side.
            spans = [(day.slot(start) - 1, day.slot(end) + 2) for start, end in changed]
            if slots := [(first, stop) for first, stop in spans if first < day.slots and stop > 0]:
                self._read_again(max(min(slots)[0], 0), min(max(stop for _, stop in slots), day.slots))
            self._seen = news[-1].id
        return self._metered

    def _read_whole(self) -> None:
        newest = self._ledger.latest(ReadingsStored)
        self._metered = read_meters(self._community, self._ledger, self.day.start, self.day.end)
        self._seen = newest.id if newest else 0

    def _read_again(self, first: int, stop: int) -> None:
        old = self._metered
        new = read_meters(self._community, self._ledger, self.day.instant(first), self.day.instant(stop))
        columns = {
            name: np.hstack([was[:, :first], getattr(new.energy, name), was[:, stop:]])
            for name in ("import_mwh", "export_mwh", "quality")
            for was in [getattr(old.energy, name)]
        }
        soc = {
            name: np.hstack([was[:first], new.soc[name], was[stop + 1 :]]) for name, was in old.soc.items()
        }
        self._metered = Metered(Energy(old.energy.ids, **columns), soc)


def changed_spans(ledger: Ledger, stored: Iterable[ReadingsStored]) -> dict[tuple[int, int], set[str]]:
    """The spans of time whose energy these readings may have changed, each with its meters."""
    changed: dict[tuple[int, int], set[str]] = defaultdict(set)
    instants: dict[str, list[int]] = defaultdict(list)
    for record in stored:
        for meter, span in record.intervals.items():
            changed[span].add(meter)
        for meter, span in record.instants.items():
            instants[meter] += span
    together = defaultdict(list)
    for meter, times in instants.items():
        together[min(times) // DAY_SECONDS, max(times) // DAY_SECONDS].append(meter)
    for meters in together.values():
        times = [time for meter in meters for time in instants[meter]]
        around = ledger.readings(meters, slot_start(min(times)), slot_start(max(times)) + SLOT_SECONDS)
        for meter in meters:
            changed[reach(around[meter], min(instants[meter]), max(instants[meter]))].add(meter)
    return changed
