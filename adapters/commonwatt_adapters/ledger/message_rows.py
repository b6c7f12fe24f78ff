"""Raw messages are stored as they came, and the oldest are deleted to keep them within a size."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, func, select

from commonwatt.operations.ports import FOREVER
from commonwatt_adapters.ledger.bulk_insert import insert_rows
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.tables import messages

ROWS_AT_ONCE = 5000
# A row and its indexes take about this much besides the topic and the payload.
ROW_BYTES = 50

_row = messages.c
_size = func.length(_row.topic) + func.length(_row.payload) + func.length(func.coalesce(_row.rejected, ""))


class RawMessage(NamedTuple):
    received_at: int
    topic: str
    payload: bytes
    retained: bool = False
    rejected: str | None = None


def store(connection: Connection, raw: Sequence[RawMessage]) -> None:
    insert_rows(connection, messages, RawMessage._fields, raw)


def trim(database: Database, most_bytes: int) -> int:
    """Delete the oldest messages beyond the size, and return their number.

    The rejected ones have a tenth of the size to themselves, so that neither kind can crowd out the other.
    """
    deleted = 0
    for kind, share in ((_row.rejected.is_(None), 0.9), (_row.rejected.is_not(None), 0.1)):
        if (last := _newest_beyond(database, kind, int(share * most_bytes))) is None:
            continue
        oldest = select(_row.id).where(kind, _row.id <= last).order_by(_row.id.desc()).limit(ROWS_AT_ONCE)
        count = ROWS_AT_ONCE
        while count == ROWS_AT_ONCE:  # In short transactions, so that other writers get their turn.
            with database.writing() as connection:
                deleted += (count := connection.execute(delete(messages).where(_row.id.in_(oldest))).rowcount)
    return deleted


def _newest_beyond(database: Database, kind: ColumnElement[bool], free: int) -> int | None:
    """Return the id of the newest message that does not fit in `free` bytes behind all newer ones."""
    before = FOREVER
    with database.reading() as connection:
        while True:
            some = select(_row.id, (_size + ROW_BYTES).label("size")).where(kind, _row.id < before)
            some = some.order_by(_row.id.desc()).limit(ROWS_AT_ONCE)
            step = some.subquery().c
            first, size = connection.execute(select(func.min(step.id), func.sum(step.size))).one()
            if first is None:
                return None
            if size <= free:
                before, free = first, free - size
                continue
            for row, size in connection.execute(some).all():
                if (free := free - size) < 0:
                    return int(row)
            return None  # Another process has deleted some meanwhile.
