import threading
from contextlib import ExitStack, closing

import pytest

from commonwatt.metering.readings import readings
from commonwatt.operations.records import Missed
from commonwatt.schema import Refused
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger import lease as leases
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.errors import Superseded, Unreachable
from commonwatt_adapters.ledger.lease import Lease
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.service_lock import ServiceRunning, service_lock
from tests.servers import eventually

MISSED = Missed(job="dispatch", start=0, end=9)


@pytest.fixture
def candidate(server):
    with ExitStack() as stack:
        yield lambda session="elm": Lease(stack.enter_context(closing(Database(server))), 600, session)


@pytest.fixture
def leader(candidate):
    lease = candidate()
    assert lease.acquire()
    lease.renew()
    return lease


def run_out(lease):
    with lease.database.reading() as connection:
        connection.exec_driver_sql("UPDATE lease SET expires_ms = 0")


def test_a_lease_is_taken_only_once_it_has_run_out_or_is_released(leader, candidate):
    second, third = candidate(), candidate()
    assert leader.is_held() and not second.acquire() and not second.is_held()
    run_out(leader)
    assert second.acquire() and not third.acquire()
    leader.renew()
    leader.release()
    assert leader.lost.is_set() and not leader.is_held() and not third.acquire()
    second.release()
    assert third.acquire()


def test_of_many_standbys_one_takes_over(leader, candidate):
    standbys, taken = [candidate() for _ in range(4)], []

    def acquire(lease):
        taken.append(lease.acquire())

    run_out(leader)
    threads = [threading.Thread(target=acquire, args=(lease,)) for lease in standbys]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(taken) == [False, False, False, True]


def test_a_former_leader_writes_nothing_while_a_command_needs_no_lease(server, leader, candidate):
    former = SqlLedger(leader.database, SimulatedClock(0))
    run_out(leader)
    assert candidate().acquire()
    for write in (
        lambda: former.append(MISSED),
        lambda: former.store({"ash": readings(0, 900, 1, 0)}),
        lambda: former.advance("mqtt", 5),
        lambda: former.tidy(0, 0),
        lambda: former.tokens.issue("operator", None, "", 0),
    ):
        with pytest.raises(Superseded):
            write()
    with SqlLedger(server, SimulatedClock(0)) as command:
        assert (command.newest(), command.cursor("mqtt"), command.tokens.issued()) == (0, 0, [])
        assert command.append(MISSED) and not leader.is_held()


def test_a_leader_paused_in_a_transaction_neither_delays_the_standby_nor_commits(leader, candidate):
    standby = candidate()
    with pytest.raises(Unreachable), leader.database.writing() as connection:
        connection.exec_driver_sql("INSERT INTO cursors VALUES ('mqtt', 5)")
        run_out(standby)
        assert standby.acquire()
    assert SqlLedger(standby.database, SimulatedClock(0)).cursor("mqtt") == 0


def test_a_writer_stalled_half_way_through_a_statement_loses_its_turn(server, leader, monkeypatch):
    monkeypatch.setattr(leases, "STALLED_SECONDS", 0)

    def has_ended():
        leader.renew()
        with leader.database.reading() as watcher:
            return not watcher.exec_driver_sql(f"SELECT 1 FROM pg_stat_activity WHERE pid = {pid}").first()

    with closing(Database(server)) as command, pytest.raises(Unreachable), command.writing() as connection:
        pid = connection.connection.driver_connection.info.backend_pid
        connection.connection.driver_connection.pgconn.exec_(b"COPY cursors FROM STDIN")
        eventually(has_ended)
        connection.exec_driver_sql("SELECT 1")
    assert SqlLedger(leader.database, SimulatedClock(0)).append(MISSED)


def test_a_standby_that_could_not_take_over_the_mqtt_session_is_refused(leader, candidate):
    with pytest.raises(Refused, match="another MQTT session"):
        candidate("elm-with-another-secret").acquire()


def test_a_leader_gives_way_once_the_ledger_is_upgraded(leader):
    with leader.database.reading() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '99'")
    leader.renew()
    assert leader.lost.is_set()


def test_a_second_service_on_one_file_is_refused_by_any_name_of_its_folder(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "var")
    with (
        service_lock(tmp_path / "var"),
        pytest.raises(ServiceRunning),
        service_lock(tmp_path / "var/../link"),
    ):
        pass
