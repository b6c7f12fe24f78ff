"""A snapshot is a SQLite file that holds the ledger as it was at one instant."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.ledger import LedgerPlace
from commonwatt_adapters.host.private_files import replacing
from commonwatt_adapters.ledger import formats
from commonwatt_adapters.ledger.copying import copy_rows, disable_idle_timeout
from commonwatt_adapters.ledger.tables import metadata

# How long SQLite waits for another connection's lock.
WAIT_SECONDS = 60


def save_snapshot(ledger: LedgerPlace, writer: Connection, target: Path) -> None:
    """Save the ledger as it is before the transaction of `writer` changes it."""
    target.parent.mkdir(0o700, parents=True, exist_ok=True)
    with checked_copy(ledger, target) if isinstance(ledger, Path) else downloaded_copy(writer, target):
        pass


@contextmanager
def downloaded_copy(server: Connection, target: Path) -> Iterator[sqlite3.Connection]:
    """Yield a SQLite copy of a PostgreSQL ledger. It becomes `target` if the block succeeds."""
    disable_idle_timeout(server)
    with replacing(target) as scratch:
        with scratch_engine(scratch).begin() as file:
            formats.migrate(file, formats.stored_format(server))
            copy_rows(server, file)
        with open_sqlite(scratch) as copy:
            yield copy


@contextmanager
def checked_copy(source: Path, target: Path) -> Iterator[sqlite3.Connection]:
    """Yield a copy of a SQLite ledger that is intact. It becomes `target` if the block succeeds."""
    try:
        with replacing(target) as scratch, open_sqlite(scratch) as copy:
            with open_sqlite(source) as original:
                original.backup(copy)  # In one step, so it sees one instant and holds up no writer.
            copy.execute("PRAGMA journal_mode = DELETE")
            _require_intact(copy, source)
            yield copy
    except sqlite3.Error as error:
        raise Refused(f"{source} cannot be copied as a ledger: {error}; nothing was changed") from None


def open_sqlite(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=WAIT_SECONDS, isolation_level=None))


def scratch_engine(scratch: Path) -> Engine:
    return create_engine(URL.create("sqlite", database=str(scratch)), poolclass=NullPool)


def sqlite_format(copy: sqlite3.Connection) -> int:
    return int(copy.execute("SELECT version_num FROM alembic_version").fetchone()[0])


def table_names(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _require_intact(copy: sqlite3.Connection, source: Path) -> None:
    if not {"alembic_version", "entries"} <= table_names(copy):
        raise Refused(f"{source} is not a Commonwatt ledger; nothing was changed")
    found = sqlite_format(copy)
    if found > formats.FORMAT:
        raise Refused(formats.too_new_message(source, found))
    has_all_tables = found < formats.FORMAT or metadata.tables.keys() <= table_names(copy)
    if not has_all_tables or copy.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        raise Refused(f"{source} is damaged; nothing was changed")
