"""The process that holds the service's lock puts a checked backup in the ledger's place."""

import sqlite3
from datetime import UTC, datetime
from pathlib import Path
from tempfile import mkdtemp

from pydantic import BaseModel

from commonwatt.operations.records import CommunityChanged, MonthClosed, PlanPublished, ReadingsStored
from commonwatt_adapters.host.private_files import replacing, write_private
from commonwatt_adapters.ledger.snapshots import open_sqlite

PENDING_BACKUP, RESULT_FILE = "restore.sqlite", "restore.json"
DAMAGE_CODES = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


class RestoreResult(BaseModel):
    failure: str | None = None
    aside: Path | None = None
    """Where the replaced ledger is now kept."""
    was_damaged: bool = False
    kept_access: bool = False
    """Whether the tokens and logins are those of the replaced ledger, not the backup's."""
    undone: dict[str, list[int]] = {}
    """By kind of record, the starts of those that only the replaced ledger has."""


def apply_pending_restore(ledger: Path) -> RestoreResult | None:
    """Restore the backup that is pending, or return None if there is none.

    After a crash the backup is still pending, and is restored at the next start.
    """
    pending = ledger.with_name(PENDING_BACKUP)
    if not pending.exists():
        return None
    try:
        outcome = _replace(ledger, pending)
    except (sqlite3.Error, OSError) as error:
        outcome = RestoreResult(failure=str(error))
    write_private(ledger.with_name(RESULT_FILE), outcome.model_dump_json())
    pending.unlink()
    return outcome


def archive_path(ledger: Path, reason: str = "before-restore") -> Path:
    """Make a dated folder beside the ledger, and return the path in it at which to keep the ledger."""
    folder = mkdtemp(prefix=f"{reason}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-", dir=ledger.parent)
    return Path(folder) / ledger.name


def move_file(ledger: Path, to: Path) -> None:
    """Move a SQLite ledger with its write-ahead log, which may hold the newest entries."""
    for suffix in ("-wal", "-shm", ""):
        if (part := ledger.with_name(ledger.name + suffix)).exists():
            part.replace(to.with_name(part.name))


def reset_influx_cursors(backup: sqlite3.Connection) -> None:
    """Have everything copied to InfluxDB again, since it may be new or hold newer figures."""
    backup.execute("DELETE FROM cursors WHERE reader LIKE 'influx %'")


def _replace(ledger: Path, pending: Path) -> RestoreResult:
    outcome = RestoreResult()
    with open_sqlite(pending) as backup:
        reset_influx_cursors(backup)
        if ledger.exists():
            aside = archive_path(ledger)
            try:
                return _overwrite(ledger, backup, aside)
            except sqlite3.Error as error:
                if error.sqlite_errorcode & 0xFF not in DAMAGE_CODES:
                    raise
            move_file(ledger, aside)
            outcome = RestoreResult(aside=aside, was_damaged=True)
        with replacing(ledger) as scratch, open_sqlite(scratch) as fresh:
            backup.backup(fresh)
    return outcome


def _overwrite(ledger: Path, backup: sqlite3.Connection, aside: Path) -> RestoreResult:
    """Overwrite the ledger in one transaction, under a lock that keeps every other command out."""
    with open_sqlite(ledger) as present:
        present.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        with replacing(aside) as scratch, open_sqlite(scratch) as copy:
            present.backup(copy)
        outcome = reconcile(present, backup, aside)
        backup.backup(present)
    return outcome


def reconcile(present: sqlite3.Connection, backup: sqlite3.Connection, aside: Path) -> RestoreResult:
    """Copy into the backup what must outlast a restore, and report what will be lost."""
    if kept_access := _is_continuation(present, backup):
        _copy_credentials(present, backup)
    undone = {
        kind.kind: sorted(
            start for _, _, start in _entries_of(present, kind.kind) - _entries_of(backup, kind.kind)
        )
        for kind in (PlanPublished, MonthClosed, ReadingsStored, CommunityChanged)
    }
    return RestoreResult(aside=aside, kept_access=kept_access, undone=undone)


def _is_continuation(present: sqlite3.Connection, backup: sqlite3.Connection) -> bool:
    """Tell whether the present ledger grew from the backup.

    One that was begun afresh on a new machine did not, and knows none of the gateways' logins.
    """
    first = "SELECT known_at, kind, body FROM entries ORDER BY id LIMIT 1"
    return backup.execute(first).fetchone() in (None, present.execute(first).fetchone())


def _copy_credentials(present: sqlite3.Connection, backup: sqlite3.Connection) -> None:
    """Copy the present tokens and logins, so that one revoked since the backup does not come back."""
    backup.execute("BEGIN")
    for table in ("tokens", "mqtt_logins"):
        backup.execute(f"DELETE FROM {table}")
        rows = present.execute(f"SELECT * FROM {table}")
        backup.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' for _ in rows.description)})", rows)
    backup.execute("COMMIT")


def _entries_of(ledger: sqlite3.Connection, kind: str) -> set[tuple[int, int, int]]:
    return set(ledger.execute("SELECT id, known_at, starts FROM entries WHERE kind = ?", [kind]))
