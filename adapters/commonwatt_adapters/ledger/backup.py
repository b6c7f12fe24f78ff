"""A backup is the ledger as of one instant, in one file, with a note of whose it is."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.ledger.database import FORMAT, WAIT_SECONDS
from commonwatt_adapters.ledger.tables import metadata
from commonwatt_adapters.private import replacing


def back_up(ledger: Path, target: Path, community: str) -> None:
    if not ledger.exists():
        raise Refused(f"there is no ledger at {ledger} yet, so nothing to back up")
    if target.exists():
        raise Refused(f"{target} exists already, and was left as it is; name another file")
    if not target.parent.is_dir():
        raise Refused(f"there is no folder {target.parent}; make it, or name another file")
    with _checked_copy(ledger, target) as copy:
        copy.execute("CREATE TABLE backup_of AS SELECT ? AS community", [community])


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


def opened(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=WAIT_SECONDS, isolation_level=None))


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
    found = int(copy.execute("SELECT version_num FROM alembic_version").fetchone()[0])
    if found > FORMAT:
        raise Refused(f"{source} has format {found}, and this Commonwatt reads up to {FORMAT}; upgrade it")
    is_whole = found < FORMAT or metadata.tables.keys() <= _tables(copy)
    if not is_whole or copy.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        raise Refused(f"{source} is damaged; nothing was changed")


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
