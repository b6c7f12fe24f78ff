import json
import os
import signal
from contextlib import closing
from dataclasses import replace
from urllib.parse import urlsplit

import psycopg
import pytest

from commonwatt.operations.records import Missed
from commonwatt.schema import Refused
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger import postgres as driver
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.errors import Unreachable
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import load_config
from tests.builders import description

MISSED = Missed(job="dispatch", start=0, end=9)


def test_a_ledger_outlives_a_crash_of_its_server(postgres, server):
    with SqlLedger(server, SimulatedClock(0)) as ledger:
        ledger.append(MISSED)
        postgres.kill()
        try:
            with pytest.raises(Unreachable, match=f"at postgresql://127.0.0.1:{postgres.port}/ledger_"):
                ledger.append(MISSED)
        finally:
            postgres.start()
        assert ledger.append(MISSED) and len(ledger.find(Missed)) == 2


def test_a_server_that_hangs_is_given_up(server, monkeypatch):
    with closing(Database(server)) as database:
        with database.reading() as connection:
            backend = connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()
            os.kill(backend, signal.SIGSTOP)
            try:
                with monkeypatch.context() as patch, pytest.raises(Unreachable, match="silent"):
                    patch.setattr(driver, "SILENT_SECONDS", 0.1)
                    connection.exec_driver_sql("SELECT 1")
            finally:
                os.kill(backend, signal.SIGCONT)
        assert SqlLedger(database, SimulatedClock(0)).append(MISSED)


def test_a_wrong_password_is_named_and_not_shown(postgres, server):
    wrong = replace(server, address=urlsplit(server.address.geturl().replace(postgres.PASSWORD, "hunter2")))
    with pytest.raises(Unreachable, match="password authentication failed") as refusal:
        Database(wrong)
    assert "hunter2" not in f"{refusal.value} {refusal.value.__cause__} {wrong!r}"


def test_another_programs_database_is_left_alone(server):
    with psycopg.connect(server.address.geturl(), autocommit=True) as connection:
        connection.execute("CREATE TABLE invoices (id int)")
        with pytest.raises(Refused, match="not a ledger's"):
            Database(server)
        assert connection.execute("SELECT to_regclass('entries')").fetchone() == (None,)


@pytest.mark.parametrize(
    "url", ["mysql://u:hunter2@db/x", "postgresql://u:hunter2@db", "postgresql://u:1/hunter2@db/x"]
)
def test_a_faulty_url_is_refused_and_not_shown(tmp_path, url):
    (tmp_path / "elm.yaml").write_text(
        json.dumps(description(mechanism={"kind": "sharing"}, ledger={"url": url}))
    )
    with pytest.raises(Refused, match=r"ledger\.url") as refusal:
        load_config(tmp_path / "elm.yaml")
    assert "hunter2" not in str(refusal.value)
