"""The frontier is how far each meter's readings reach. Those that merely go on from there need no query.

It is read once for each meter, and again when anything else, such as an import, stores readings of it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from commonwatt.calendar import DAY_SECONDS, HOUR_SECONDS
from commonwatt.metering.bulk.columns import Columns, Window
from commonwatt.metering.readings import ABSENT, AHEAD_SECONDS, Readings
from commonwatt.operations.energy.scan import chunks
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import Entry, ReadingsStored

# After more entries than this by others, it is quicker to read the frontier again.
MOST_NEW_ENTRIES = 200


@dataclass(slots=True)
class _Register:
    at: int
    count: int
    highest: int
    """A count that gets back to this can show all since the fall to have been a glitch."""


@dataclass(slots=True)
class _Edge:
    unknown_until: int
    """Before this there may be intervals of a file."""
    intervals_until: int
    instants_until: int
    drawn: _Register | None = None
    fed_in: _Register | None = None


class Frontier:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._edges: dict[str, _Edge] = {}
        self._highest: dict[str, list[int]] = {}
        self._seen, self._own = 0, set[str]()

    def others(
        self, new: Mapping[str, Readings], floors: Mapping[str, int], floor: int, live: int
    ) -> list[str]:
        """Advance by the readings that only go on, and return the meters that have other ones.

        Nothing before `floor`, or the meter's own in `floors`, may change. From `live` on, the gateway may
        still overwrite what it has sent.
        """
        self._catch_up()
        self._read(
            {meter: some for meter, some in new.items() if meter not in self._edges and len(some)}, live
        )
        edges, others = self._edges, []
        for meter, some in new.items():
            if len(some) and not _advance(edges[meter], some, max(floors.get(meter, 0), floor), live):
                others.append(meter)
                self._forget(meter)
        return others

    def expect(self, meters: Iterable[str]) -> None:
        """Note that the next entry of readings with just these meters is the batch that was advanced by."""
        self._own = set(meters)

    def clear(self) -> None:
        self._edges.clear()

    def _catch_up(self) -> None:
        entries = self._ledger.since(self._seen, (ReadingsStored,), MOST_NEW_ENTRIES) if self._edges else []
        if len(entries) == MOST_NEW_ENTRIES or not self._edges:
            self._edges, self._seen, entries = {}, self._ledger.latest_id(ReadingsStored), []
        for entry in cast(list[Entry[ReadingsStored]], entries):
            meters, self._seen = entry.record.intervals.keys() | entry.record.instants.keys(), entry.id
            if meters == self._own:
                # Should this be another's entry, then ours comes next and has these meters forgotten.
                self._own = set()
            else:
                for meter in meters & self._edges.keys():
                    self._forget(meter)
        self._own = set()

    def _forget(self, meter: str) -> None:
        edge = self._edges.pop(meter)
        if edge.drawn or edge.fed_in:
            self._highest[meter] = [each.highest if each else 0 for each in (edge.drawn, edge.fed_in)]

    def _read(self, new: Mapping[str, Readings], live: int) -> None:
        """A register bears on the time since the one before it, so the view is widened to that one."""
        if not new:
            return
        heard = self._ledger.heard_since(list(new), 0)
        self._edges |= {meter: _Edge(0, 0, 0) for meter in new.keys() - heard}
        firsts = {meter: new[meter].item(0)[0] - HOUR_SECONDS for meter in heard}
        # Readings are stored at most this far ahead, and the clock may have been set back since.
        end = max([live, *firsts.values()]) + 2 * DAY_SECONDS + AHEAD_SECONDS
        self._read_from(firsts, end)
        earlier = {}
        for meter, first in firsts.items():
            edge = self._edges[meter]
            counted = min((each.at for each in (edge.drawn, edge.fed_in) if each), default=first)
            if counted < edge.unknown_until <= first:
                earlier[meter] = counted
        self._read_from(earlier, end)
        for meter in heard & self._highest.keys():
            edge = self._edges[meter]
            for register, highest in zip((edge.drawn, edge.fed_in), self._highest.pop(meter), strict=True):
                if register:
                    register.highest = max(register.highest, highest)

    def _read_from(self, firsts: Mapping[str, int], end: int) -> None:
        together = defaultdict(list)
        for meter, first in firsts.items():
            together[first - first % HOUR_SECONDS].append(meter)
        for start, meters in together.items():
            window = Window(start, end)
            for rows in chunks(np.arange(len(meters)), window):
                named = [meters[row] for row in rows.tolist()]
                parts = self._ledger.extract(named, window).parts()
                edges = [edge for stored in parts for edge in _edges(stored, start)]
                self._edges.update(zip(named, edges, strict=True))


def _edges(stored: Columns, start: int) -> Sequence[_Edge]:
    untils = np.full((2, stored.meters), start)
    np.maximum.at(untils, ((stored.seconds == 0).astype(int), stored.meter), stored.start + stored.seconds)
    edges = [_Edge(intervals, intervals, instants) for intervals, instants in untils.T.tolist()]
    for name, channel in (("drawn", "import_mwh"), ("fed_in", "export_mwh")):
        points, _ = stored.where((stored.seconds == 0) & (getattr(stored, channel) != ABSENT)).newest()
        if len(points):
            counts, firsts = getattr(points, channel), np.flatnonzero(np.diff(points.meter, prepend=-1))
            lasts, highest = np.roll(firsts, -1) - 1, np.maximum.reduceat(counts, firsts)
            found = np.array([points.meter[lasts], points.start[lasts], counts[lasts], highest])
            for meter, *register in found.T.tolist():
                setattr(edges[meter], name, _Register(*register))
    return edges


def _advance(edge: _Edge, new: Readings, floor: int, live: int) -> bool:
    for start, seconds, drawn, fed_in, *_ in new.tolist():
        since = start
        if not seconds:
            if drawn == fed_in == ABSENT:
                if start < floor or (start <= edge.instants_until and start < live):
                    return False
                edge.instants_until = max(edge.instants_until, start)
                continue
            if start > edge.instants_until:
                edge.instants_until = start
            if drawn != ABSENT:
                edge.drawn = edge.drawn or _first(edge, start, drawn)
                since = min(since, _count_on(edge.drawn, start, drawn))
            if fed_in != ABSENT:
                edge.fed_in = edge.fed_in or _first(edge, start, fed_in)
                since = min(since, _count_on(edge.fed_in, start, fed_in))
        if since < floor or since < edge.unknown_until or (since < edge.intervals_until and since < live):
            return False
        if seconds and start + seconds > edge.intervals_until:
            edge.intervals_until = start + seconds
    return True


def _first(edge: _Edge, at: int, count: int) -> _Register:
    """A meter that was heard before may have an earlier count, which samples hide from the frontier."""
    return _Register(-1 if edge.unknown_until else at - 1, count, count)


def _count_on(register: _Register, at: int, count: int) -> int:
    """Return the time from which this count changes the energy, or -1 if that takes a closer look."""
    if at <= register.at or count < register.count or register.count < register.highest <= count:
        return -1
    since, register.at, register.count = register.at, at, count
    register.highest = max(register.highest, count)
    return since
