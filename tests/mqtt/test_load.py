import json
import threading
from contextlib import contextmanager

import pytest

from commonwatt.community.calendar import iso
from commonwatt_adapters.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.mqtt.intake import Intake
from commonwatt_adapters.mqtt.link import Link
from commonwatt_adapters.mqtt.sender import WINDOW
from tests.gateways.test_brokers import device
from tests.gateways.wired import configured
from tests.servers import Gateway, Mosquitto, eventually

JUNE = 1_748_728_800


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def linked(folder, broker):
    config = configured(data_dir=folder, mqtt={"url": broker.url})
    with SqlLedger(config.ledger_path, SystemClock(), durable=False) as ledger:
        intake = Intake(config, ledger)
        with Link(config, intake, SystemClock()) as link:
            assert link.online.wait(60)
            yield link, intake


def reading(n):
    return json.dumps({"start": iso(JUNE + 900 * n), "minutes": 15, "import_kwh": n})


@pytest.mark.parametrize("qos", [0, 1])
def test_while_the_ledger_fails_readings_wait_at_the_broker_and_orders_still_go_out(tmp_path, broker, qos):
    with linked(tmp_path, broker) as (link, intake), device(broker.url) as (client, _):
        take_in, mended = intake.ledger.take_in, threading.Event()
        intake.ledger.take_in = lambda *batch: take_in(*batch) if mended.is_set() else 1 / 0
        link.inbox.room = 50
        for sent in [client.publish("commonwatt/elm/meter/ash", reading(n), qos) for n in range(1500)]:
            sent.wait_for_publish(60)
        eventually(lambda: len(link.inbox) >= 50)
        assert link.send([("member/ash/setpoint", {})])
        assert (len(link.inbox), intake.stored) == (50, 0)
        mended.set()
        eventually(lambda: link.storer.wake() or intake.stored == 1500)
        stored = intake.ledger.readings(["ash"], JUNE, JUNE + 900 * 1500)["ash"]
    assert (stored["import_mwh"] // 10**6).tolist() == list(range(1500))


def test_what_is_stored_is_acknowledged_and_never_delivered_again(tmp_path, broker):
    with Gateway(broker.url) as gateway:
        for first in (0, 1200):
            with linked(tmp_path, broker) as (_, intake):
                for n in range(first, first + 1200):
                    gateway.send("meter/ash", reading(n).encode())
                last = JUNE + 900 * (first + 1199)
                eventually(lambda: intake.ledger.heard_since(["ash"], last + 900))  # noqa: B023
            assert intake.stored == 1200


def test_set_points_are_made_and_sent_a_window_at_a_time(tmp_path, broker):
    count, unanswered = 10 * WINDOW, []
    with linked(tmp_path, broker) as (link, _):

        def setpoints():
            for n in range(count):
                unanswered.append(len(link._sender._client._out_messages))
                yield f"member/m{n}/setpoint", n

        assert link.send(setpoints())
    assert len(unanswered) == count and max(unanswered) <= WINDOW
    with Gateway(broker.url, "member/m0/#", f"member/m{count - 1}/#") as gateway:
        eventually(lambda: sorted(gateway.heard.values()) == [0, count - 1])
