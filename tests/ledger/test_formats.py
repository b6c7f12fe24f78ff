import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import inspect

from commonwatt.operations.records import Missed
from commonwatt.schema import Refused
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger import backup, formats, snapshots
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.errors import Superseded
from commonwatt_adapters.ledger.ledger import SqlLedger

MISSED, NOW = Missed(job="dispatch", start=0, end=9), formats.FORMAT
MIGRATION = f"""
from alembic import op
revision, down_revision = "{NOW + 1}", "{NOW}"
def upgrade():
    op.execute("CREATE TABLE notes (note text)")
    op.execute("UPDATE entries SET known_at = known_at + 1")
"""


@pytest.fixture
def old(place):
    with SqlLedger(place, SimulatedClock(7)) as ledger:
        ledger.append(MISSED)
        yield ledger


@pytest.fixture
def install(old, tmp_path, monkeypatch):
    """A version with one more format."""

    def install(last_step=""):
        scripts = shutil.copytree(Path(formats.__file__).with_name("migrations"), tmp_path / "migrations")
        (scripts / "versions/next.py").write_text(f"{MIGRATION}    {last_step}\n")
        monkeypatch.setattr(formats, "MIGRATIONS", str(scripts))
        monkeypatch.setattr(formats, "FORMAT", NOW + 1)

    return install


def format_and_stamp(file):
    with closing(sqlite3.connect(file)) as connection:
        return connection.execute("SELECT version_num, known_at FROM alembic_version, entries").fetchall()


def test_an_older_format_is_migrated_once_after_a_backup(place, old, install, tmp_path):
    install()
    for _ in range(2):
        Database(place).close()
    (kept,) = tmp_path.glob(f"format-{NOW}-*.sqlite")
    assert format_and_stamp(kept) == [(str(NOW), 7)] and kept.stat().st_mode & 0o077 == 0
    assert [(entry.known_at, entry.record) for entry in old.find(Missed)] == [(8, MISSED)]
    backup.unpack_backup(kept, tmp_path / "restored", "elm")
    assert format_and_stamp(tmp_path / "restored") == [(str(NOW + 1), 8)]


def test_an_older_version_that_is_still_running_writes_no_more(place, old, install, monkeypatch):
    install()
    Database(place).close()
    monkeypatch.undo()
    with pytest.raises(Superseded, match=f"has format {NOW + 1}, and this Commonwatt reads up to {NOW}"):
        old.append(MISSED)


@pytest.mark.parametrize("fault", ["backup", "migration"])
def test_an_upgrade_that_fails_changes_nothing(place, install, monkeypatch, fault):
    def full(_):
        raise OSError(28, "No space left on device")

    install("op.execute('SELECT * FROM nowhere')" if fault == "migration" else "")
    if fault == "backup":
        monkeypatch.setattr(snapshots, "replacing", full)
    with pytest.raises(Refused, match="want of a backup: No space" if fault == "backup" else "nowhere"):
        Database(place)
    monkeypatch.undo()
    with closing(Database(place)) as database, database.reading() as connection:
        assert not inspect(connection).has_table("notes")
        assert SqlLedger(database, SimulatedClock(0)).latest(Missed).known_at == 7
