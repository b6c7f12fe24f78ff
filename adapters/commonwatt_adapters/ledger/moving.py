"""This module fills a PostgreSQL ledger from a file: a SQLite ledger that moves there, or a backup."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import select

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.ledger import LedgerServer
from commonwatt_adapters.ledger.backup import unpack_backup
from commonwatt_adapters.ledger.copying import LOCAL_TABLES, copy_rows, disable_idle_timeout, table_digests
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.lease import require_no_leader
from commonwatt_adapters.ledger.restore import (
    RestoreResult,
    archive_path,
    move_file,
    reconcile,
    reset_influx_cursors,
)
from commonwatt_adapters.ledger.snapshots import open_sqlite, save_snapshot
from commonwatt_adapters.ledger.tables import metadata


def move_to_server(file: Path, server: LedgerServer) -> tuple[dict[str, int], Path]:
    """Move the ledger, and return each table's number of rows and where the file is now kept.

    If it is run again after a crash, it finishes the move.
    """
    if not file.exists():
        raise Refused(f"there is no ledger at {file}, so nothing to move")
    with (
        closing(Database(replace(server, sqlite_path=None))) as target,
        closing(Database(file)) as source,
        source.locked() as original,
        target.writing() as copy,
    ):
        disable_idle_timeout(copy)
        require_no_leader(copy)
        tables = (table for table in metadata.sorted_tables if table.name not in LOCAL_TABLES)
        if not any(copy.execute(select(table).limit(1)).first() for table in tables):
            counts = copy_rows(original, copy)
        elif (present := table_digests(copy)) == table_digests(original):
            counts = {name: count for name, (count, _) in present.items()}
        else:
            raise Refused(f"{server} holds a ledger already, and was left as it is; name an empty database")
    kept = archive_path(file, "before-move")
    move_file(file, kept)
    return counts, kept


def restore_on_server(backup: Path, server: LedgerServer, community: str) -> RestoreResult:
    """Restore a backup in one transaction, so that the server holds one ledger or the other whole."""
    server.folder.mkdir(0o700, parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".restore-", dir=server.folder) as scratch:
        file = Path(scratch) / "ledger.sqlite"
        unpack_backup(backup, file, community)
        with closing(Database(file)) as source, closing(Database(server)) as target, target.writing() as copy:
            require_no_leader(copy)
            aside = archive_path(server.folder / file.name)
            save_snapshot(server, copy, aside)
            with open_sqlite(aside) as present, open_sqlite(file) as older:
                reset_influx_cursors(older)
                outcome = reconcile(present, older, aside)
            with source.reading() as original:
                copy_rows(original, copy)
    return outcome
