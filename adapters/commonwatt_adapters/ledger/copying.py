"""This module copies every row of a ledger into another of the same format, on either database."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, MetaData, Table, delete, func, insert, select, text

from commonwatt.schema import Refused

# These say something about one database, and nothing about the community.
LOCAL_TABLES = "alembic_version", "lease"
ROWS_AT_ONCE = 1000


def copy_rows(source: Connection, target: Connection) -> dict[str, int]:
    """Replace the target's rows, read them back to compare, and return the number in each table."""
    originals, copies = _tables(source), _tables(target)
    if missing := originals.keys() ^ copies.keys():
        raise Refused(f"only one of the ledgers has the table {min(missing)}; nothing was changed")
    for table in reversed(copies.values()):
        target.execute(delete(table))
    for name, table in copies.items():
        for rows in _batches(source, originals[name]):
            target.execute(insert(table), [row._asdict() for row in rows])
        if table.autoincrement_column is not None:
            _advance_sequence(target, table, _last_id(source, originals[name]))
    written = table_digests(target)
    if wrong := [name for name, found in table_digests(source).items() if written[name] != found]:
        raise Refused(f"the copy of the table {wrong[0]} differs from the original; nothing was changed")
    return {name: count for name, (count, _) in written.items()}


def table_digests(connection: Connection) -> dict[str, tuple[int, int]]:
    """Return each table's number of rows, and a digest that does not depend on their order."""
    found = {}
    for name, table in _tables(connection).items():
        count = digest = 0
        for rows in _batches(connection, table):
            count, digest = count + len(rows), digest + sum(map(_digest, rows))
        found[name] = count, digest
    return found


def disable_idle_timeout(connection: Connection) -> None:
    """Keep PostgreSQL from ending this transaction as stalled while it is busy with a file."""
    connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")


def _tables(connection: Connection) -> dict[str, Table]:
    """Reflect the tables from the database, since a backup before an upgrade has an older format."""
    found = MetaData()
    found.reflect(connection)
    return {table.name: table for table in found.sorted_tables if table.name not in LOCAL_TABLES}


def _batches(connection: Connection, table: Table) -> Iterator[Sequence[Any]]:
    query = select(*sorted(table.c, key=lambda column: column.name)).order_by(*table.primary_key)
    with connection.execute(query.execution_options(yield_per=ROWS_AT_ONCE)) as result:
        yield from result.partitions()


def _digest(row: Sequence[Any]) -> int:
    """Hash a row. A NUL counts as the character that PostgreSQL stores in its place."""
    digest = hashlib.blake2b(digest_size=16)
    for value in row:
        plain = value.replace("\0", "\ufffd") if isinstance(value, str) else value
        data = plain if isinstance(plain, bytes) else repr(plain).encode()
        digest.update(len(data).to_bytes(8) + data)
    return int.from_bytes(digest.digest())


def _last_id(connection: Connection, table: Table) -> int:
    """Return the highest id ever assigned, which may be that of a token since revoked."""
    key = next(iter(table.primary_key))
    if connection.dialect.name == "sqlite":
        given = text("SELECT seq FROM sqlite_sequence WHERE name = :table")
    else:
        given = text("SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, :key)::regclass)")
    last = connection.scalar(given, {"table": table.name, "key": key.name})
    return int(max(last or 0, connection.scalar(select(func.max(key))) or 0))


def _advance_sequence(connection: Connection, table: Table, last: int) -> None:
    """Make new ids follow `last`. A sequence is never set back, as a rollback would not undo that."""
    last = max(last, _last_id(connection, table))
    if connection.dialect.name == "sqlite":
        steps = ["DELETE FROM sqlite_sequence WHERE name = :table"]
        steps += ["INSERT INTO sqlite_sequence VALUES (:table, :last)"]
    else:
        steps = ["SELECT setval(pg_get_serial_sequence(:table, :key), :last)"]
    values = {"table": table.name, "key": next(iter(table.primary_key)).name, "last": last}
    for step in steps if last else ():
        connection.execute(text(step), values)
