"""Readings are appended as rows as they come, and packed into one for each meter and day once it is over."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, func, select

from commonwatt.calendar import DAY_SECONDS
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.readings import READING, Readings, ends, is_register, joined
from commonwatt.metering.registers import FAR_SECONDS, NEAR_SECONDS, is_plain
from commonwatt.operations.ports import FOREVER
from commonwatt.schema import Flags
from commonwatt_adapters.ledger.bulk_insert import insert_rows
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.packing import Packed, pack
from commonwatt_adapters.ledger.reading_extracts import RowExtract
from commonwatt_adapters.ledger.reading_queries import heard_since, newest_instants, rows_bearing_on
from commonwatt_adapters.ledger.tables import readings

METERS_AT_ONCE = 500
# For one batch. It is enough for years of daily corrections.
MOST_ENTRIES = 2000

_WHOLE = np.dtype((np.void, READING.itemsize))
_row = readings.c


def extract(connection: Connection, meters: Sequence[str], window: Window, up_to: int) -> RowExtract:
    rows = rows_bearing_on(connection, meters, (window.start + 1, window.end - 1), window.around)
    places, packed = np.array(rows.places, np.int64), np.array(rows.packed, np.bool_)
    return RowExtract(window, up_to, len(meters), places, packed, rows.data)


def load(
    connection: Connection, meters: Sequence[str], start: int, end: int, up_to: int
) -> dict[str, Readings]:
    """Return each meter's readings that bear on the span and came with an entry up to `up_to`."""
    near = _load(connection, meters, start, end, NEAR_SECONDS, up_to)
    doubtful = [meter for meter, some in near.items() if not is_plain(some)]
    return near | _load(connection, doubtful, start, end, FAR_SECONDS, up_to)


def _load(
    connection: Connection, meters: Sequence[str], start: int, end: int, around: int, up_to: int
) -> dict[str, Readings]:
    span = {"start": start, "end": end, "from": start - around, "to": end + around}
    found = _fetch(connection, meters, span)
    if up_to < FOREVER:
        # The nearest register may have come later, and then hides the one that was the nearest.
        hiding = [meter for meter, some in found.items() if _ends_in_later_entry(some, span, up_to)]
        found |= _fetch(connection, hiding, span | {"from": 0, "to": FOREVER // 2})
        found = {meter: some[some["entry"] <= up_to] for meter, some in found.items()}
    return {meter: _cut(some, span["from"], span["to"]) for meter, some in found.items()}


def _fetch(connection: Connection, meters: Sequence[str], span: dict[str, int]) -> dict[str, Readings]:
    found: dict[str, dict[int, bytes]] = {meter: {} for meter in meters}
    for some in _in_chunks(list(found)):
        rows = rows_bearing_on(connection, some, (span["start"], span["end"]), (span["from"], span["to"]))
        closed = list(compress(rows.data, rows.packed))
        unpacked = iter(Packed(closed).loose() if closed else ())
        for place, row, packed, data in zip(*rows, strict=True):
            found[some[place]][row] = next(unpacked) if packed else data
    return {meter: _in_order(rows) for meter, rows in found.items()}


def _ends_in_later_entry(stored: Readings, span: dict[str, int], up_to: int) -> bool:
    if not len(stored) or stored["entry"][-1] <= up_to:
        return False
    points = stored[stored["seconds"] == 0]
    sides = points[points["start"] < span["from"]], points[points["start"] > span["to"]]
    return any(len(side) and not is_register(side[side["entry"] <= up_to]).any() for side in sides)


def _cut(stored: Readings, start: int, end: int) -> Readings:
    """Only the nearest register outside is kept, so that no result depends on how the rows were packed."""
    if stored["seconds"].all():
        return stored
    counting, times = is_register(stored), stored["start"]
    before, after = times[counting & (times < start)], times[counting & (times > end)]
    first, last = before.max() if len(before) else start, after.min() if len(after) else end
    inside: Readings = stored[~counting | ((times >= first) & (times <= last))]
    return inside


def counted_since(connection: Connection, meters: Sequence[str], instant: int) -> set[str]:
    """Return the meters with an interval or a register since then. Their last row tells for nearly all."""
    counted = heard_since(connection, meters, instant, only_intervals=True)
    rest = [meter for meter in meters if meter not in counted]
    rows = newest_instants(connection, rest, instant)
    loose = [(place, data) for place, _, packed, data in zip(*rows, strict=True) if not packed]
    newest = np.frombuffer(b"".join(data for _, data in loose), READING)
    places = np.repeat([place for place, _ in loose], [len(data) // READING.itemsize for _, data in loose])
    counted.update(rest[place] for place in places[_counts_since(newest, instant)].tolist())
    doubtful = sorted({rest[place] for place in rows.places} - counted)
    span = {"start": instant, "end": instant, "from": instant, "to": FOREVER // 2}
    for meter, stored in _fetch(connection, doubtful, span).items():
        if _counts_since(stored, instant).any():
            counted.add(meter)
    return counted


def _counts_since(stored: Readings, instant: int) -> Flags:
    counts: Flags = is_register(stored) & (stored["start"] >= instant)
    return counts


def meters_read(connection: Connection, start: int, end: int) -> set[str]:
    return set(connection.scalars(select(_row.meter).where(_row.ends > start, _row.starts < end).distinct()))


def extents(connection: Connection) -> dict[str, tuple[int, int]]:
    query = select(_row.meter, func.min(_row.starts), func.max(_row.ends)).group_by(_row.meter)
    return {meter: (first, last) for meter, first, last in connection.execute(query)}


class Span(NamedTuple):
    meter: str
    instants: bool
    starts: int
    ends: int


class Rows:
    """This divides the readings of many meters as the table keeps them. Within a row they stay in order."""

    def __init__(self, by_meter: Mapping[str, Readings]) -> None:
        meters, together = list(by_meter), joined(list(by_meter.values()))
        meter = np.repeat(np.arange(len(meters)), [len(some) for some in by_meter.values()])
        keys = np.array([together["seconds"] == 0, together["start"] // DAY_SECONDS, meter])
        has_sample = ~np.isnan(np.fmin(together["soc"], together["power_kw"]))
        self.sampled = tuple(meters[n] for n in np.unique(meter[has_sample]))
        # These may overlap a reading that came before them and is in a later day's row.
        place = meter << 32 | keys[1]
        is_long = ends(together) > (keys[1] + 1) * DAY_SECONDS
        self.overtaking = np.flatnonzero(is_long & (place < np.maximum.accumulate(place)))
        order = np.lexsort(keys)
        self._readings, keys = together.view(_WHOLE)[order].view(READING), keys[:, order]
        self._firsts = firsts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
        starts = np.minimum.reduceat(self._readings["start"], firsts).tolist()
        last_ends = np.maximum.reduceat(ends(self._readings), firsts).tolist()
        self.spans = [
            Span(meters[meter], bool(instants), start, end)
            for (instants, _, meter), start, end in zip(
                keys.T[firsts].tolist(), starts, last_ends, strict=True
            )
        ]

    def stamp(self, entry: int, known_at: int) -> None:
        self._readings["entry"], self._readings["known_at"] = entry, known_at

    def insert(self, connection: Connection, *, packed: bool) -> None:
        if packed:
            parts = pack(self._readings, self._firsts)
        else:
            data = self._readings.tobytes()
            parts = [data[a:b] for a, b in pairwise([*(READING.itemsize * self._firsts).tolist(), len(data)])]
        rows = [(*span, packed, part) for span, part in zip(self.spans, parts, strict=True)]
        insert_rows(connection, readings, (*Span._fields, "packed", "data"), rows)


def by_entry(new: Mapping[str, Readings]) -> list[Rows]:
    """Between rows only the entry tells what came last, so a reading that overtakes begins a new one."""
    rows = Rows(new)
    if not len(rows.overtaking):
        return [rows]
    entries: dict[int, dict[str, Readings]] = defaultdict(dict)
    first = 0
    for meter, some in new.items():
        cuts = rows.overtaking[slice(*np.searchsorted(rows.overtaking, [first, first + len(some)]))] - first
        for number, part in enumerate(np.split(some, cuts[: MOST_ENTRIES - 1])):
            entries[number][meter] = part
        first += len(some)
    return list(map(Rows, entries.values()))


def pack_days(database: Database, before: int) -> None:
    """Pack the days that are over, in chunks so that ingest goes on. Each reading keeps its entry."""
    # Meters that once came in together usually do, so their rows share pages.
    waiting = select(_row.meter, func.min(_row.ends)).where(_row.packed == False, _row.ends <= before)  # noqa: E712
    with database.reading() as connection:
        meters = connection.execute(waiting.group_by(_row.meter).order_by(func.min(_row.id))).all()
    for first in range(0, len(meters), METERS_AT_ONCE):
        names, earliest = zip(*meters[first : first + METERS_AT_ONCE], strict=True)
        # Worded for the index by meter. That of the loose rows would be read whole for each of these chunks.
        of_them = _row.meter.in_(names) & _row.instants.in_([False, True]) & (_row.packed != True)  # noqa: E712
        _pack_rows(database, of_them & _row.ends.between(min(earliest), before))


def _pack_rows(database: Database, chosen: ColumnElement[bool]) -> None:
    found: dict[str, dict[int, bytes]] = defaultdict(dict)
    with database.reading() as connection:
        for row, meter, data in connection.execute(select(_row.id, _row.meter, _row.data).where(chosen)):
            found[meter][row] = data
    if not found:
        return
    together = Rows({meter: _in_order(rows) for meter, rows in found.items()})
    were_read = chosen & (_row.id + 0 <= max(map(max, found.values())))
    with database.writing() as connection:
        if connection.execute(delete(readings).where(were_read)).rowcount == sum(map(len, found.values())):
            together.insert(connection, packed=True)
        else:  # Another process has packed some of them.
            connection.rollback()


def _in_order(rows: Mapping[int, bytes]) -> Readings:
    stored = np.frombuffer(b"".join(rows[row] for row in sorted(rows)), READING)
    # Rows of bytes are reordered several times faster than records with fields.
    return stored.view(_WHOLE)[stored["entry"].argsort(kind="stable")].view(READING)


def _in_chunks(meters: Sequence[str]) -> Iterator[Sequence[str]]:
    return (meters[at : at + METERS_AT_ONCE] for at in range(0, len(meters), METERS_AT_ONCE))
