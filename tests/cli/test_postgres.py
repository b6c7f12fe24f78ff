import json
from contextlib import closing
from pathlib import Path

import pytest

from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger import copying
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.lease import Lease
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.logins import Login
from commonwatt_adapters.ledger.message_rows import RawMessage
from commonwatt_adapters.ledger.service_lock import service_lock
from commonwatt_adapters.offline.community import load_config
from tests.ledger.stored.folders import FILE, TWO_HOMES, name_database, unpack
from tests.servers import free_port

JUNE = "elm.yaml --month 2025-06"


def opened():
    return SqlLedger(load_config(Path("elm.yaml")).ledger_place, SystemClock())


def store_late_reading(run):
    Path("m.csv").write_text("time,member,import_kwh,export_kwh\n2025-06-30T21:00:00+02:00,ash,4,0\n")
    run("import elm.yaml m.csv --minutes 15")


@pytest.fixture
def moved(run, postgres):
    unpack(TWO_HOMES)
    name_database(postgres.new_database())
    run("move-ledger elm.yaml")


def test_a_moved_ledger_answers_every_command_as_before_and_counts_on(run, postgres):
    unpack(TWO_HOMES)
    secret = json.loads(run("token elm.yaml --operator --label mine --json"))["token"]
    run("token elm.yaml --operator --label stolen")
    run("token elm.yaml --revoke 2")
    with opened() as ledger:
        ledger.advance("mqtt", 3)
        ledger.logins.add(Login.of("ash-1", "ash", "secret"))
        newest = ledger.newest()
    lines = [
        "export elm.yaml readings",
        "export elm.yaml rejected",
        "token elm.yaml --list",
        f"meters {JUNE}",
    ]
    lines += [f"explain {JUNE} --member ash", "mqtt-login elm.yaml --list", "forecasts elm.yaml --days 3660"]
    before, attention = [*map(run, lines)], json.loads(run("status elm.yaml --json"))["attention"]
    name_database(postgres.new_database())
    assert "commonwatt move" in run("status elm.yaml", fails=True)
    assert postgres.PASSWORD not in run("move-ledger elm.yaml") and not FILE.exists()
    assert [*map(run, lines)] == before
    assert [c["kind"] for c in json.loads(run("status elm.yaml --json"))["attention"]] == [
        c["kind"] for c in attention
    ]
    store_late_reading(run)
    run("token elm.yaml --operator")
    with opened() as ledger:
        assert ledger.tokens.holder(secret, 0).label == "mine" and ledger.cursor("mqtt") == 3
        assert [token.id for token in ledger.tokens.issued()] == [1, 3] and ledger.newest() == newest + 1


def test_a_move_refuses_a_running_service_a_faulty_copy_and_a_used_database(run, postgres, monkeypatch):
    unpack(TWO_HOMES)
    with opened() as ledger:
        ledger.store({}, raw=[RawMessage(0, "topic", b"\0", rejected="a \0")])
    assert "set ledger.url" in run("move-ledger elm.yaml", fails=True)
    name_database(postgres.new_database())
    with service_lock(FILE.parent):
        assert "stop it" in run("move-ledger elm.yaml", fails=True)
    with monkeypatch.context() as patch:
        patch.setattr(
            copying, "_advance_sequence", lambda connection, table, _: connection.execute(table.delete())
        )
        assert "differs from the original" in run("move-ledger elm.yaml", fails=True)
    whole = FILE.read_bytes()
    run("move-ledger elm.yaml")
    FILE.write_bytes(whole)
    assert "Moved" in run("move-ledger elm.yaml")  # As after a crash before the file was put aside.
    run("token elm.yaml --operator")
    FILE.write_bytes(whole)
    assert "holds a ledger already" in run("move-ledger elm.yaml", fails=True) and FILE.exists()


def test_a_backup_is_restored_to_either_database(run, moved):
    run("token elm.yaml --operator --label stolen")
    run("backup elm.yaml copy")
    bills = run(f"settle {JUNE} --json")
    store_late_reading(run)
    run("token elm.yaml --revoke 1")
    later = run(f"settle {JUNE} --json")
    assert "readings that came later, from 2025-06-30" in " ".join(run("restore elm.yaml copy").split())
    assert run(f"settle {JUNE} --json") == bills != later and "stolen" not in run("token elm.yaml --list")
    (aside,) = Path("var").glob("before-restore-*/ledger.sqlite")
    Path("elm.yaml").write_text((TWO_HOMES / "elm.yaml").read_text())
    run(f"restore elm.yaml {aside}")
    assert run(f"settle {JUNE} --json") == later and Path("copy").stat().st_mode & 0o077 == 0


def test_no_backup_is_restored_under_a_leader(run, moved):
    run("backup elm.yaml copy")
    with closing(Database(load_config(Path("elm.yaml")).ledger_place)) as database:
        assert Lease(database, 600, "elm").acquire()
        assert "is using the ledger" in run("restore elm.yaml copy", fails=True)


def test_a_server_that_is_away_is_named_without_its_password(run):
    name_database(f"postgresql://elm:hunter2@127.0.0.1:{(port := free_port())}/elm")
    for line in ("status elm.yaml", "backup elm.yaml copy", f"settle {JUNE}"):
        said = run(line, fails=True)
        assert f"postgresql://127.0.0.1:{port}/elm cannot be used" in said and "hunter2" not in said
