"""A backup is the ledger as of one instant, in one file, with a note of whose it is."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine

from commonwatt.schema import Refused
from commonwatt_adapters.host.private_files import replacing
from commonwatt_adapters.ledger import formats
from commonwatt_adapters.ledger.copying import copy_rows, take_long
from commonwatt_adapters.ledger.database import WAIT_SECONDS, Database
from commonwatt_adapters.ledger.location import Place
from commonwatt_adapters.ledger.tables import metadata


def back_up(ledger: Place, target: Path, community: str) -> None:
    if isinstance(ledger, Path) and not ledger.exists():
        raise Refused(f"there is no ledger at {ledger} yet, so nothing to back up")
    if target.exists():
        raise Refused(f"{target} exists already, and was left as it is; name another file")
    if not target.parent.is_dir():
        raise Refused(f"there is no folder {target.parent}; make it, or name another file")
    with ExitStack() as stack:
        if isinstance(ledger, Path):
            copy = stack.enter_context(_checked_copy(ledger, target))
        else:
            connection = stack.enter_context(stack.enter_context(closing(Database(ledger))).reading())
            connection.exec_driver_sql("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            copy = stack.enter_context(_download(connection, target))
        copy.execute("CREATE TABLE backup_of AS SELECT ? AS community", [community])


def keep_copy(ledger: Place, writer: Connection, target: Path) -> None:
    """Of the ledger as it is before the writer changes it."""
    target.parent.mkdir(0o700, parents=True, exist_ok=True)
    with _checked_copy(ledger, target) if isinstance(ledger, Path) else _download(writer, target):
        pass


def unpack(backup: Path, target: Path, community: str) -> None:
    """`target` appears only if the backup is sound, and this community's. A bare ledger is taken too."""
    if not backup.is_file():
        raise Refused(f"there is no file {backup}")
    with _checked_copy(backup, target) as copy:
        if "backup_of" in _tables(copy):
            (whose,) = copy.execute("SELECT community FROM backup_of").fetchone()
            if whose != community:
                raise Refused(f"{backup} is a backup of {whose}, not of {community}; nothing was changed")
            copy.execute("DROP TABLE backup_of")
        if _format(copy) < formats.FORMAT:  # The backup itself stays as it is, so it needs no other.
            with _engine(Path(copy.execute("PRAGMA database_list").fetchone()[2])).begin() as older:
                formats.migrate(older, formats.FORMAT)


def opened(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=WAIT_SECONDS, isolation_level=None))


def _engine(scratch: Path) -> Engine:
    return create_engine(URL.create("sqlite", database=str(scratch)), poolclass=NullPool)


@contextmanager
def _download(server: Connection, target: Path) -> Iterator[sqlite3.Connection]:
    take_long(server)
    with replacing(target) as scratch:
        with _engine(scratch).begin() as file:
            formats.migrate(file, formats.stated(server))
            copy_rows(server, file)
        with opened(scratch) as copy:
            yield copy


@contextmanager
def _checked_copy(source: Path, target: Path) -> Iterator[sqlite3.Connection]:
    try:
        with replacing(target) as scratch, opened(scratch) as copy:
            with opened(source) as original:
                original.backup(copy)  # In one step, so it sees one instant and holds up no writer.
            copy.execute("PRAGMA journal_mode = DELETE")
            _require_sound(copy, source)
            yield copy
    except sqlite3.Error as error:
        raise Refused(f"{source} cannot be copied as a ledger: {error}; nothing was changed") from None


def _require_sound(copy: sqlite3.Connection, source: Path) -> None:
    if not {"alembic_version", "entries"} <= _tables(copy):
        raise Refused(f"{source} is not a Commonwatt ledger; nothing was changed")
    found = _format(copy)
    if found > formats.FORMAT:
        raise Refused(formats.too_new(source, found))
    is_whole = found < formats.FORMAT or metadata.tables.keys() <= _tables(copy)
    if not is_whole or copy.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        raise Refused(f"{source} is damaged; nothing was changed")


def _format(copy: sqlite3.Connection) -> int:
    return int(copy.execute("SELECT version_num FROM alembic_version").fetchone()[0])


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
