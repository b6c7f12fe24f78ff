"""These queries are about the readings of many meters, and take a few steps into the index for each.

The meters go in as one JSON array. A list of parameters takes longer to bind than the rows take to read, and
leaves a planner free to scan the table.
"""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import Connection, Result, TextClause, text

from commonwatt.calendar import DAY_SECONDS
from commonwatt.metering.readings import LONGEST_SECONDS

# Rows that are held in greater numbers set off the garbage collector, which doubles their cost.
ROWS_AT_ONCE = 200

_WANTED = {
    "sqlite": "(SELECT key AS place, value AS meter FROM json_each(:meters)) AS wanted",
    "postgresql": """(SELECT ordinality - 1 AS place, value AS meter
        FROM json_array_elements_text(CAST(:meters AS json)) WITH ORDINALITY) AS wanted""",
}
_ROWS = "SELECT place, id, packed, data FROM {wanted} CROSS JOIN readings WHERE readings.meter = wanted.meter"
_INSTANTS = "FROM readings AS other WHERE other.meter = wanted.meter AND other.instants = true"
_BEARING = f"""
    {_ROWS} AND instants = false AND ends BETWEEN :start AND :last_end AND starts <= :end
    UNION ALL
    {_ROWS} AND instants = true AND starts <= :until AND ends <= :last_instant
        AND ends >= coalesce((SELECT max(ends) {_INSTANTS} AND ends < :since), :since)
    UNION ALL
    {_ROWS} AND instants = true AND starts > :until
        AND ends = (SELECT min(ends) {_INSTANTS} AND ends > :until AND starts > :until)
"""
_HEARD = """SELECT place FROM {wanted} WHERE (
    SELECT 1 FROM readings
    WHERE meter = wanted.meter AND instants IN (:kinds) AND ends >= :instant LIMIT 1
) = 1"""
_NEWEST = f"{_ROWS} AND instants = true AND ends = (SELECT max(ends) {_INSTANTS} AND ends >= :instant)"


class Fetched(NamedTuple):
    """Each list has a value for each row that was fetched."""

    places: list[int]
    """The place of the row's meter among those that were asked for."""
    ids: list[int]
    packed: list[bool]
    data: list[bytes]


def rows_bearing_on(
    connection: Connection, meters: Sequence[str], span: tuple[int, int], around: tuple[int, int]
) -> Fetched:
    """Return rows of intervals that touch `span`, and of instants in `around` or nearest on either side."""
    (start, end), (since, until) = span, around
    # No row that starts by then ends later, so the index is read no further.
    latest = {"last_end": end + LONGEST_SECONDS + DAY_SECONDS, "last_instant": until + DAY_SECONDS}
    return _fetched(
        _ask(connection, _BEARING, meters, start=start, end=end, since=since, until=until, **latest)
    )


def newest_instants(connection: Connection, meters: Sequence[str], instant: int) -> Fetched:
    """Return each meter's last row of instants, unless that ends before `instant`."""
    return _fetched(_ask(connection, _NEWEST, meters, instant=instant))


def _fetched(result: Result[Any]) -> Fetched:
    columns: list[list[Any]] = [[] for _ in Fetched._fields]
    for rows in result.partitions(ROWS_AT_ONCE):
        for column, values in zip(columns, zip(*rows, strict=True), strict=True):
            column += values
    return Fetched(*columns)


def heard_since(
    connection: Connection, meters: Sequence[str], instant: int, *, only_intervals: bool = False
) -> set[str]:
    query = _HEARD.replace(":kinds", "false" if only_intervals else "false, true")
    return {meters[place] for place in _ask(connection, query, meters, instant=instant).scalars().all()}


def _ask(connection: Connection, query: str, meters: Sequence[str], **instants: int) -> Result[Any]:
    # Neither database takes a NUL in JSON.
    wanted = json.dumps([meter.replace("\0", "\ufffd") for meter in meters])
    values = {"meters": wanted} | {name: int(instant) for name, instant in instants.items()}
    return connection.execute(_statement(query, connection.dialect.name), values)


@cache
def _statement(query: str, dialect: str) -> TextClause:
    return text(query.format(wanted=_WANTED[dialect])).execution_options(binary=True)
