"""Keeping raw messages within a size."""

from sqlalchemy import ColumnElement, delete, func, select

from commonwatt.operations.ports import FOREVER
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.tables import messages

ROWS_AT_ONCE = 5000
# What a row and its indexes take besides its topic and payload, about.
ROW_BYTES = 50

_row = messages.c
_size = func.length(_row.topic) + func.length(_row.payload) + func.length(func.coalesce(_row.rejected, ""))


def trim(database: Database, most_bytes: int) -> int:
    """How many of the oldest went. The rejected have a tenth, so neither kind can crowd out the other."""
    gone = 0
    for kind, room in ((_row.rejected.is_(None), 0.9), (_row.rejected.is_not(None), 0.1)):
        if (last := _newest_beyond(database, kind, int(room * most_bytes))) is None:
            continue
        oldest = select(_row.id).where(kind, _row.id <= last).order_by(_row.id.desc()).limit(ROWS_AT_ONCE)
        count = ROWS_AT_ONCE
        while count == ROWS_AT_ONCE:  # In short transactions, so that other writers get their turn.
            with database.writing() as connection:
                gone += (count := connection.execute(delete(messages).where(_row.id.in_(oldest))).rowcount)
    return gone


def _newest_beyond(database: Database, kind: ColumnElement[bool], room: int) -> int | None:
    before = FOREVER
    with database.reading() as connection:
        while True:
            some = select(_row.id, (_size + ROW_BYTES).label("size")).where(kind, _row.id < before)
            some = some.order_by(_row.id.desc()).limit(ROWS_AT_ONCE)
            step = some.subquery().c
            first, size = connection.execute(select(func.min(step.id), func.sum(step.size))).one()
            if first is None:
                return None
            if size <= room:
                before, room = first, room - size
                continue
            for row, size in connection.execute(some).all():
                if (room := room - size) < 0:
                    return int(row)
            return None  # Another process has made room meanwhile.
