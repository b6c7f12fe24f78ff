"""Putting a checked backup in the ledger's place. Whoever holds the service's lock does it."""

import sqlite3
from datetime import UTC, datetime
from pathlib import Path
from tempfile import mkdtemp

from pydantic import BaseModel

from commonwatt.operations.records import MonthClosed, PlanPublished, ReadingsStored
from commonwatt_adapters.host.private_files import replacing, write_private
from commonwatt_adapters.ledger.backup import opened

WAITING, OUTCOME = "restore.sqlite", "restore.json"
DAMAGED = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


class RestoreResult(BaseModel):
    failure: str | None = None
    aside: Path | None = None
    """The ledger that was there."""
    was_damaged: bool = False
    kept_access: bool = False
    """Whether the tokens and logins are those of the ledger aside, not the backup's."""
    undone: dict[str, list[int]] = {}
    """By kind of record, the starts of those that only the ledger aside has."""


def take_over(ledger: Path) -> RestoreResult | None:
    """None if no backup is waiting. After a crash it still waits, and is taken over at the next start."""
    waiting = ledger.with_name(WAITING)
    if not waiting.exists():
        return None
    try:
        outcome = _replace(ledger, waiting)
    except (sqlite3.Error, OSError) as error:
        outcome = RestoreResult(failure=str(error))
    write_private(ledger.with_name(OUTCOME), outcome.model_dump_json())
    waiting.unlink()
    return outcome


def place_aside(ledger: Path, why: str = "before-restore") -> Path:
    return Path(mkdtemp(prefix=f"{why}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-", dir=ledger.parent)) / ledger.name


def move_file(ledger: Path, to: Path) -> None:
    """With its write-ahead log, which may hold the newest entries."""
    for suffix in ("-wal", "-shm", ""):
        if (part := ledger.with_name(ledger.name + suffix)).exists():
            part.replace(to.with_name(part.name))


def forget_copies(backup: sqlite3.Connection) -> None:
    """InfluxDB may be a new one, or hold newer figures, so all is copied again."""
    backup.execute("DELETE FROM cursors WHERE reader LIKE 'influx %'")


def _replace(ledger: Path, waiting: Path) -> RestoreResult:
    outcome = RestoreResult()
    with opened(waiting) as backup:
        forget_copies(backup)
        if ledger.exists():
            aside = place_aside(ledger)
            try:
                return _overwrite(ledger, backup, aside)
            except sqlite3.Error as error:
                if error.sqlite_errorcode & 0xFF not in DAMAGED:
                    raise
            move_file(ledger, aside)
            outcome = RestoreResult(aside=aside, was_damaged=True)
        with replacing(ledger) as scratch, opened(scratch) as fresh:
            backup.backup(fresh)
    return outcome


def _overwrite(ledger: Path, backup: sqlite3.Connection, aside: Path) -> RestoreResult:
    """In one transaction, and under a lock that keeps out any other command until it is done."""
    with opened(ledger) as present:
        present.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        with replacing(aside) as scratch, opened(scratch) as copy:
            present.backup(copy)
        outcome = carry_over(present, backup, aside)
        backup.backup(present)
    return outcome


def carry_over(present: sqlite3.Connection, backup: sqlite3.Connection, aside: Path) -> RestoreResult:
    """Gives the backup what must outlast a restore, and tells what will not."""
    if kept_access := _goes_on_from(present, backup):
        _carry_access(present, backup)
    undone = {
        kind.kind: sorted(start for _, _, start in _held(present, kind.kind) - _held(backup, kind.kind))
        for kind in (PlanPublished, MonthClosed, ReadingsStored)
    }
    return RestoreResult(aside=aside, kept_access=kept_access, undone=undone)


def _goes_on_from(present: sqlite3.Connection, backup: sqlite3.Connection) -> bool:
    """Not so for a ledger begun afresh on a new machine, which knows none of the gateways' logins."""
    first = "SELECT known_at, kind, body FROM entries ORDER BY id LIMIT 1"
    return backup.execute(first).fetchone() in (None, present.execute(first).fetchone())


def _carry_access(present: sqlite3.Connection, backup: sqlite3.Connection) -> None:
    """A token or login that was revoked since the backup must not come back."""
    backup.execute("BEGIN")
    for table in ("tokens", "mqtt_logins"):
        backup.execute(f"DELETE FROM {table}")
        rows = present.execute(f"SELECT * FROM {table}")
        backup.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' for _ in rows.description)})", rows)
    backup.execute("COMMIT")


def _held(ledger: sqlite3.Connection, kind: str) -> set[tuple[int, int, int]]:
    return set(ledger.execute("SELECT id, known_at, starts FROM entries WHERE kind = ?", [kind]))
