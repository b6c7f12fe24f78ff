import json
import shutil
from pathlib import Path

import pytest

from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger import snapshots
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.builders import description
from tests.servers import Gateway, Service, eventually

LEDGER = Path("var/ledger.sqlite")
BILLS = "settle elm.yaml --month 2025-06 --json"


def store(run, kwh, member="ash"):
    Path("m.csv").write_text(
        f"time,member,import_kwh,export_kwh\n2025-06-01T12:00:00+02:00,{member},{kwh},0\n"
    )
    run("import elm.yaml m.csv --minutes 15")


@pytest.fixture
def bills(run):
    """Those of the backup in `copy`."""
    store(run, 2)
    run("backup elm.yaml copy")
    return run(BILLS)


def test_a_restored_backup_gives_the_same_bills_and_the_present_ledger_can_be_had_back(run, bills):
    store(run, 1, "birch")
    run("settle elm.yaml --month 2025-06 --final")
    later = run(BILLS)
    said = " ".join(run("restore elm.yaml copy").split())
    assert run(BILLS) == bills != later
    assert "Open again: 2025-06" in said and "readings that came later, from 2025-06-01" in said
    (aside,) = Path("var").glob("before-restore-*/ledger.sqlite")
    assert [path.stat().st_mode & 0o077 for path in (aside, Path("copy"), LEDGER)] == [0, 0, 0]
    run(f"restore elm.yaml {aside}")
    assert run(BILLS) == later


@pytest.mark.parametrize("loss", ["gone", "damaged", "begun afresh"])
def test_a_lost_ledger_comes_back_with_its_tokens(run, loss):
    store(run, 2)
    bills, _, _ = run(BILLS), run("token elm.yaml --operator --label mine"), run("backup elm.yaml copy")
    if loss == "damaged":
        LEDGER.write_bytes(b"rubbish" * 999)
    else:
        shutil.rmtree("var")
    if loss == "begun afresh":
        store(run, 1, "birch")
    assert "logins are the backup's" in run("restore elm.yaml copy")
    assert run(BILLS) == bills and "mine" in run("token elm.yaml --list")
    assert len(list(Path("var").glob("before-restore-*/ledger.sqlite"))) == (loss != "gone")


def test_what_was_revoked_stays_revoked_and_influxdb_is_filled_again(run):
    store(run, 2)
    run("token elm.yaml --operator --label stolen")
    with SqlLedger(LEDGER, SystemClock()) as ledger:
        ledger.advance("influx there", 1)
    run("backup elm.yaml copy")
    run("token elm.yaml --revoke 1")
    run("restore elm.yaml copy")
    with SqlLedger(LEDGER, SystemClock()) as ledger:
        assert (ledger.tokens.issued(), ledger.cursor("influx there")) == ([], 0)


def test_a_backup_overwrites_nothing(run):
    assert "nothing to back up" in run("backup elm.yaml copy", fails=True)
    store(run, 2)
    assert (
        "exists already" in run("backup elm.yaml m.csv", fails=True) and Path("m.csv").read_text()[0] == "t"
    )
    assert "no folder" in run("backup elm.yaml no/copy", fails=True)


def test_what_is_no_sound_backup_of_this_community_changes_nothing(run, bills):
    whole, before = Path("copy").read_bytes(), LEDGER.read_bytes()
    for content in (b"", b"text" * 99, whole[: len(whole) // 2], whole[:8192] + bytes(len(whole) - 8192)):
        Path("bad").write_bytes(content)
        assert "nothing was changed" in run("restore elm.yaml bad", fails=True)
    Path("oak.yaml").write_text(Path("elm.yaml").read_text().replace('"elm"', '"oak"'))
    assert "a backup of elm, not of oak" in run("restore oak.yaml copy", fails=True)
    assert sorted(Path("var").iterdir()) == [LEDGER, Path("var/service.lock")]
    assert LEDGER.read_bytes() == before


def test_a_ledger_that_another_command_has_open_is_left_alone(run, bills, monkeypatch):
    monkeypatch.setattr(snapshots, "WAIT_SECONDS", 0.1)
    store(run, 1, "birch")
    with SqlLedger(LEDGER, SystemClock()):
        assert "let other commands end" in run("restore elm.yaml copy", fails=True)
    assert run(BILLS) != bills


def test_a_running_service_is_backed_up_and_goes_on_from_the_restored_ledger(run, tmp_path):
    def send(member):
        reading = {"start": "2025-06-01T12:00:00+02:00", "minutes": 15, "import_kwh": 2, "export_kwh": 0}
        with Gateway(service.broker_url) as gateway:
            gateway.send(f"meter/{member}", reading).wait_for_publish()
        eventually(lambda: f"\n{member}," in run("export elm.yaml readings"))

    with Service(tmp_path, description(mechanism={"kind": "sharing"}, workers=1)) as service:
        send("ash")
        run("backup elm.yaml copy")
        bills = run(BILLS)
        store(run, 1, "birch")
        run("restore elm.yaml copy")
        assert run(BILLS) == bills and json.loads(bills)["members"]["ash"]["total"] == "0.60"
        eventually(service.is_up)
        send("birch")
        assert service.stop() == 0
    assert "a backup was restored" in service.log.read_text()
