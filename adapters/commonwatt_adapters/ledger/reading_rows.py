"""Readings as rows: appended as they come, and packed into one row for each meter and day once it is over."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Select, bindparam, delete, func, insert, select, union_all

from commonwatt.community.calendar import DAY_SECONDS
from commonwatt.metering.readings import LONGEST_SECONDS, READING, Readings, ends
from commonwatt_adapters.ledger.tables import readings

# Registers this far around a span are read with it, so that a glitch looks the same from either side.
CONTEXT_SECONDS = 3 * 3600
METERS_AT_ONCE = 500

_row = readings.c
_of_meters = _row.meter.in_(bindparam("meters", expanding=True))


def _overlapping(instants: bool, margin: int, longest: int) -> Select[Any]:
    start, end = (
        bindparam("start", type_=_row.ends.type) - margin,
        bindparam("end", type_=_row.ends.type) + margin,
    )
    inside = _row.ends.between(start, end + longest), _row.starts <= end
    return select(_row.id, _row.meter, _row.packed, _row.data).where(
        _of_meters, _row.instants == instants, *inside
    )


def _nearest(edge: Any, beyond: Any) -> Select[Any]:
    found = select(_row.meter, edge.label("ends")).where(_of_meters, _row.instants == True, beyond)  # noqa: E712
    nearest = found.group_by(_row.meter).subquery()
    same = (_row.meter == nearest.c.meter) & (_row.instants == True) & (_row.ends == nearest.c.ends)  # noqa: E712
    return select(_row.id, _row.meter, _row.packed, _row.data).join_from(nearest, readings, same)


_BEARING_ON_A_SPAN = union_all(
    _overlapping(False, 0, LONGEST_SECONDS + DAY_SECONDS),
    _overlapping(True, CONTEXT_SECONDS, DAY_SECONDS),
    _nearest(func.max(_row.ends), _row.ends < bindparam("start", type_=_row.ends.type) - CONTEXT_SECONDS),
    _nearest(func.min(_row.ends), _row.starts > bindparam("end", type_=_row.ends.type) + CONTEXT_SECONDS),
)


def load(connection: Connection, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
    found: dict[str, dict[int, bytes]] = {meter: {} for meter in meters}
    for some in _in_chunks(meters):
        rows = connection.execute(_BEARING_ON_A_SPAN, {"meters": some, "start": start, "end": end}).all()
        for row, meter, packed, data in rows:
            found[meter][row] = _unpack(data) if packed else data
    return {meter: _in_order(rows) for meter, rows in found.items()}


def heard_since(connection: Connection, meters: Sequence[str], instant: int) -> set[str]:
    query = select(_row.meter).where(_of_meters, _row.instants.in_([False, True]), _row.ends >= instant)
    return {m for some in _in_chunks(meters) for m in connection.scalars(query.distinct(), {"meters": some})}


def extents(connection: Connection) -> dict[str, tuple[int, int]]:
    query = select(_row.meter, func.min(_row.starts), func.max(_row.ends)).group_by(_row.meter)
    return {meter: (first, last) for meter, first, last in connection.execute(query.order_by(_row.meter))}


def add(connection: Connection, new: Mapping[str, Readings], *, packed: bool) -> None:
    rows = [row for meter, some in new.items() for row in _rows(meter, some, packed)]
    connection.execute(insert(readings), rows)


def pack_some(connection: Connection, before: int) -> bool:
    """Every reading keeps its entry and the time it became known. False when all is packed."""
    loose = (_row.packed == False) & (_row.ends <= before)  # noqa: E712
    meters = connection.scalars(select(_row.meter).where(loose).distinct().limit(METERS_AT_ONCE)).all()
    found: dict[str, dict[int, bytes]] = defaultdict(dict)
    chosen = loose & _row.meter.in_(meters)
    for row, meter, data in connection.execute(select(_row.id, _row.meter, _row.data).where(chosen)):
        found[meter][row] = data
    if found:
        connection.execute(delete(readings).where(chosen))
        add(connection, {meter: _in_order(rows) for meter, rows in found.items()}, packed=True)
    return bool(found)


def _rows(meter: str, some: Readings, packed: bool) -> Iterator[dict[str, Any]]:
    group = some["start"] // DAY_SECONDS * 2 + (some["seconds"] == 0)
    order = np.argsort(group, kind="stable")
    for part in np.split(some[order], np.flatnonzero(np.diff(group[order])) + 1):
        yield {
            "meter": meter,
            "instants": bool(part["seconds"][0] == 0),
            "starts": int(part["start"].min()),
            "ends": int(ends(part).max()),
            "packed": packed,
            "data": _pack(part) if packed else part.tobytes(),
        }


def _in_order(rows: Mapping[int, bytes]) -> Readings:
    stored = np.frombuffer(b"".join(rows[row] for row in sorted(rows)), READING)
    return stored[np.argsort(stored["entry"], kind="stable")]


def _pack(some: Readings) -> bytes:
    """With the first bytes of all readings side by side, then the second, and so on, most are runs."""
    return zlib.compress(np.frombuffer(some.tobytes(), np.uint8).reshape(len(some), -1).T.tobytes())


def _unpack(data: bytes) -> bytes:
    return np.frombuffer(zlib.decompress(data), np.uint8).reshape(READING.itemsize, -1).T.tobytes()


def _in_chunks(meters: Sequence[str]) -> Iterator[Sequence[str]]:
    return (meters[at : at + METERS_AT_ONCE] for at in range(0, len(meters), METERS_AT_ONCE))
