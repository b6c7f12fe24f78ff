"""Many rows are inserted with one statement, as SQLAlchemy takes longer over a row than the database does.

SQLite's driver also gives up the interpreter for each statement, and a busy thread is slow to give it back.
"""

from collections.abc import Sequence
from itertools import chain

from sqlalchemy import Connection, Table

ROWS_AT_ONCE = 128


def insert_rows(
    connection: Connection, table: Table, columns: Sequence[str], rows: Sequence[Sequence[object]]
) -> None:
    """Insert the rows in their order. Their values go to the driver as they are."""
    mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
    head, row = (
        f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES",
        f"({','.join([mark] * len(columns))})",
    )
    for first in range(0, len(rows), ROWS_AT_ONCE):
        some = rows[first : first + ROWS_AT_ONCE]
        connection.exec_driver_sql(f"{head} {','.join([row] * len(some))}", tuple(chain.from_iterable(some)))
