"""A backup is a snapshot of the ledger that also names its community."""

from contextlib import ExitStack, closing
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.ledger import LedgerPlace
from commonwatt_adapters.ledger import formats
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.snapshots import (
    checked_copy,
    downloaded_copy,
    scratch_engine,
    sqlite_format,
    table_names,
)


def back_up(ledger: LedgerPlace, target: Path, community: str) -> None:
    if isinstance(ledger, Path) and not ledger.exists():
        raise Refused(f"there is no ledger at {ledger} yet, so nothing to back up")
    if target.exists():
        raise Refused(f"{target} exists already, and was left as it is; name another file")
    if not target.parent.is_dir():
        raise Refused(f"there is no folder {target.parent}; make it, or name another file")
    with ExitStack() as stack:
        if isinstance(ledger, Path):
            copy = stack.enter_context(checked_copy(ledger, target))
        else:
            connection = stack.enter_context(stack.enter_context(closing(Database(ledger))).reading())
            connection.exec_driver_sql("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            copy = stack.enter_context(downloaded_copy(connection, target))
        copy.execute("CREATE TABLE backup_of AS SELECT ? AS community", [community])


def unpack_backup(backup: Path, target: Path, community: str) -> None:
    """Write the backup to `target` as a ledger of today's format.

    `target` appears only if the backup is intact and belongs to this community. A plain ledger file, which
    names no community, is accepted too.
    """
    if not backup.is_file():
        raise Refused(f"there is no file {backup}")
    with checked_copy(backup, target) as copy:
        if "backup_of" in table_names(copy):
            (owner,) = copy.execute("SELECT community FROM backup_of").fetchone()
            if owner != community:
                raise Refused(f"{backup} is a backup of {owner}, not of {community}; nothing was changed")
            copy.execute("DROP TABLE backup_of")
        if sqlite_format(copy) < formats.FORMAT:  # The backup itself stays as it is, so it needs no other.
            with scratch_engine(Path(copy.execute("PRAGMA database_list").fetchone()[2])).begin() as older:
                formats.migrate(older, formats.FORMAT)
