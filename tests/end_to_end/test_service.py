import csv
import json
import signal
import socket
import subprocess
import time
from collections import Counter
from contextlib import ExitStack
from decimal import Decimal
from urllib.error import HTTPError

import pytest

from commonwatt.calendar import iso, slot_start
from commonwatt_adapters.host.sockets import accepts_connections
from tests.builders import description
from tests.servers import COMMONWATT, Gateway, Mosquitto, Service, commonwatt, direct, eventually, free_port

ELM = description(mechanism={"kind": "sharing"}, timetable={"dispatch_after_seconds": 0})
JUNE = 1_748_728_800


@pytest.fixture(params=["embedded", "mosquitto"])
def service(request, tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path)) if request.param == "mosquitto" else None
        yield stack.enter_context(Service(tmp_path, ELM, broker))


def reading(n):
    return {"start": iso(JUNE + 900 * n), "minutes": 15, "import_kwh": (n + 1) / 1000, "export_kwh": 0}


def exported(service):
    return list(csv.DictReader(commonwatt("export", service.config, "readings").stdout.splitlines()))


def test_readings_go_in_and_prices_set_points_and_accounts_come_out(service):
    with Gateway(service.broker_url, "status", "prices/#", "member/#") as gateway:
        for payload in (b"", b"\xff", b"[" * 9000, reading(0), reading(0)):
            gateway.send("meter/ash", payload)
        wanted = {"status", "prices/now", *(f"member/ash/{t}" for t in ("schedule", "setpoint", "account"))}
        eventually(lambda: wanted <= gateway.heard.keys() and service.health()["messages_stored"] >= 5)
        heard, health = gateway.heard, service.health()
    assert heard["status"] == {"state": "online"}
    assert heard["prices/now"]["price"] == [0.3] and heard["prices/now"]["minutes"] == 15
    setpoint = heard["member/ash/setpoint"]
    assert len(heard[f"prices/{setpoint['start'][:10]}"]["price"]) in (92, 96, 100)
    assert setpoint["valid_until"] != setpoint["start"] and heard["member/ash/account"]["total"] == "0.00"
    assert health["messages_rejected"] >= 3 and "ash" not in json.dumps(health)
    assert [(row["meter"], row["import_kwh"]) for row in exported(service)] == [("ash", "0.001")]
    with pytest.raises(HTTPError, match="401"):
        direct.open(f"http://127.0.0.1:{service.port}/api/members")

    assert service.stop() == 0
    assert all("event" in json.loads(line) for line in service.log.read_text().splitlines())


def test_kill_9_in_the_middle_of_a_stream_leaves_every_reading_counted_exactly_once(service):
    count, sent = 3000, []
    with Gateway(service.broker_url) as gateway:
        for part in range(3):
            sent += [gateway.send("meter/ash", reading(n)) for n in range(part, count, 3)]
            if part < 2:
                eventually(lambda: service.health()["messages_stored"] > 100)
                service.kill()
                service.start()
        eventually(lambda: len(exported(service)) == count)
    rows = exported(service)
    assert Counter(row["quality"] for row in rows) == {"measured": count}
    assert [Decimal(row["import_kwh"]) * 1000 for row in rows] == list(range(1, count + 1))


def test_the_last_will_says_offline_and_what_comes_meanwhile_is_kept(tmp_path):
    with Mosquitto(tmp_path) as broker, Service(tmp_path, ELM, broker) as service:  # noqa: SIM117
        with Gateway(broker.url, "status") as gateway:
            for end in (service.kill, service.stop):
                eventually(lambda: gateway.heard.get("status") == {"state": "online"})
                end()
                eventually(lambda: gateway.heard["status"] == {"state": "offline"})
                gateway.send("meter/ash", [reading(0), reading(1)]).wait_for_publish()
                service.start()
                eventually(lambda: service.health()["messages_stored"] >= 1)
            assert len(exported(service)) == 2


def test_a_broker_that_comes_back_with_nothing_gets_its_retained_topics_again(tmp_path):
    with Mosquitto(tmp_path) as broker, Service(tmp_path, ELM, broker) as service:
        with Gateway(broker.url, "member/ash/schedule") as gateway:
            eventually(lambda: gateway.heard)
        broker.kill()
        eventually(lambda: service.health()["status"] == "no broker")
        broker.start()
        with Gateway(broker.url, "member/ash/schedule", "status") as gateway:
            eventually(lambda: len(gateway.heard) == 2)
            gateway.send("meter/ash", reading(0))
            eventually(lambda: service.health()["messages_stored"] == 1)


def test_the_embedded_broker_delivers_the_last_will_and_dies_with_the_daemon(tmp_path):
    with Service(tmp_path, ELM) as service, Gateway(service.broker_url, "status") as gateway:
        eventually(lambda: gateway.heard)
        service.kill()
        eventually(lambda: gateway.heard["status"] == {"state": "offline"})
        eventually(lambda: not accepts_connections(int(service.broker_url.rpartition(":")[2])))


def test_a_month_can_be_settled_beside_the_running_service(tmp_path):
    with Service(tmp_path, ELM) as service, Gateway(service.broker_url, "member/ash/statement") as gateway:
        gateway.send("meter/ash", reading(0) | {"import_kwh": 10})
        gateway.send("meter/birch", reading(0) | {"start": iso(slot_start(time.time()) - 900)})
        eventually(lambda: service.health()["messages_stored"] >= 2)
        commonwatt("settle", service.config, "--month", "2025-06", "--final")
        assert eventually(lambda: gateway.heard.get("member/ash/statement"))["total"] == "3.00"


def test_a_port_that_is_taken_is_named(tmp_path):
    service = Service(tmp_path, ELM)
    with socket.create_server(("127.0.0.1", service.port)):
        said = commonwatt("run", service.config, succeeds=False).stderr
    assert f"127.0.0.1:{service.port}" in said and "http.port" in said


def test_it_starts_and_stops_cleanly_with_no_broker_to_be_had(tmp_path):
    port, config = free_port(), tmp_path / "elm.yaml"
    config.write_text(
        json.dumps(
            ELM | {"mqtt": {"url": f"mqtt://me:s3cret@127.0.0.1:{free_port()}"}, "http": {"port": port}}
        )
    )
    with subprocess.Popen([*COMMONWATT, "run", config], stderr=subprocess.PIPE, text=True) as process:
        eventually(lambda: accepts_connections(port))
        process.send_signal(signal.SIGTERM)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 0 and "no broker" in said and "s3cret" not in said


def test_a_community_may_have_a_dot_in_its_id_and_only_one_service(tmp_path):
    with Service(tmp_path, ELM | {"community": ELM["community"] | {"id": "elm.st"}}) as service:
        assert "another service is running" in commonwatt("run", service.config, succeeds=False).stderr
        assert service.health()["status"] == "ok"
        said = commonwatt("check", service.config).stdout
        assert "The service is running" in said and "change http.port" not in said
