import signal
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import pytest

from commonwatt.operations.records import Dispatched, PlanPublished, Started
from commonwatt_adapters.broker.client import new_client
from commonwatt_adapters.configuration.ledger import LedgerServer
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.host.sockets import accepts_connections
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.builders import description
from tests.servers import Gateway, Mosquitto, Service, eventually


class Twin(Service):
    def __init__(self, folder, url, broker, lease_seconds):
        folder.mkdir()
        ledger = {"url": url, "lease_seconds": lease_seconds}
        super().__init__(folder, description(mechanism={"kind": "sharing"}, workers=1, ledger=ledger), broker)

    def is_up(self):
        return accepts_connections(self.port)

    def becomes(self, status):
        def is_so():
            assert self.process.poll() is None, self.log.read_text()
            with suppress(OSError):  # It starts again when it has lost the lead.
                return self.health()["status"] == status

        eventually(is_so)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def test_the_lead_passes_through_a_pause_a_stop_an_outage_and_a_crash(tmp_path, postgres, broker):
    def send(hour):
        reading = {"start": f"2025-06-01T{hour:02}:00:00Z", "minutes": 15, "import_kwh": 2, "export_kwh": 0}
        gateway.send("meter/ash", reading).wait_for_publish()

    def await_stored(count):
        eventually(lambda: len(set(ledger.readings(["ash"], 0, 2**32)["ash"]["start"])) == count)

    url = postgres.new_database()
    with ExitStack() as stack:
        ledger = stack.enter_context(SqlLedger(LedgerServer(urlsplit(url), tmp_path), SystemClock()))
        gateway = stack.enter_context(Gateway(broker.url, "status"))
        first = stack.enter_context(Twin(tmp_path / "first", url, broker, lease_seconds=2))
        first.becomes("ok")
        eventually(lambda: ledger.latest(Dispatched))

        first.process.send_signal(signal.SIGSTOP)
        stack.callback(lambda: first.process.send_signal(signal.SIGCONT))
        send(1)  # It lies unread in the paused leader's socket.
        second = stack.enter_context(Twin(tmp_path / "second", url, broker, lease_seconds=600))
        second.becomes("ok")
        sessions = broker.log.read_text().count(" as commonwatt-elm ")
        first.process.send_signal(signal.SIGCONT)
        first.becomes("standby")
        send(2)
        await_stored(2)
        assert len(ledger.readings(["ash"], 0, 2**32)["ash"]) == len(ledger.find(Started)) == 2
        assert broker.log.read_text().count(" as commonwatt-elm ") == sessions > 0
        eventually(lambda: gateway.heard["status"] == {"state": "online"})

        second.kill()
        second.start()
        second.becomes("ok")  # Long before its lease would have run out.
        assert first.health()["status"] == "standby" and second.stop() == 0
        first.becomes("ok")

        postgres.stop()
        try:
            send(3)
            first.becomes("no ledger")
        finally:
            postgres.start()
        await_stored(3)
        first.becomes("ok")
        days = [entry.record.start for entry in ledger.find(PlanPublished)]
        assert days and len(days) == len(set(days))
    for log in (first.log.read_text(), second.log.read_text()):
        assert "Traceback" not in log and postgres.PASSWORD not in log


def test_a_client_that_may_not_speak_sends_nothing_and_does_not_connect_again(broker):
    with Gateway(broker.url, "#") as gateway:
        client = new_client(urlsplit(broker.url))
        client.reconnect()
        client.may_speak = lambda: False
        client.publish("commonwatt/elm/stale", "1", retain=True)
        assert client.socket() is None
        with pytest.raises(ConnectionAbortedError):
            client.reconnect()
        eventually(lambda: gateway.send("later", 2) and gateway.heard)
        assert gateway.heard == {"later": 2}
