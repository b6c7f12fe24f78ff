import json
import threading
import time
from contextlib import contextmanager

import pytest

from commonwatt.calendar import iso
from commonwatt.in_force import fixed
from commonwatt_adapters.broker import buffered_client, mutes
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.outputs.mqtt.sender import WINDOW
from commonwatt_adapters.service.link import Link
from commonwatt_adapters.sources.mqtt import rate_limits
from commonwatt_adapters.sources.mqtt.intake import Intake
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
        intake = Intake(fixed(config), ledger)
        with Link(config, intake, SystemClock()) as link:
            assert link.online.wait(60)
            yield link, intake


def reading(n):
    return json.dumps({"start": iso(JUNE + 900 * n), "minutes": 15, "import_kwh": n})


@pytest.mark.parametrize("qos", [0, 1])
def test_while_the_ledger_fails_readings_wait_at_the_broker_and_orders_still_go_out(tmp_path, broker, qos):
    with linked(tmp_path, broker) as (link, intake), device(broker.url) as (client, _):
        store, mended = intake.ledger.store, threading.Event()
        intake.ledger.store = lambda *batch, **more: store(*batch, **more) if mended.is_set() else 1 / 0
        link.inbox.capacity = 50
        for sent in [client.publish("commonwatt/elm/meter/ash", reading(n), qos) for n in range(1500)]:
            sent.wait_for_publish(60)
        eventually(lambda: len(link.inbox) >= 50)
        assert link.send([("member/ash/setpoint", {})])
        assert (len(link.inbox), intake.stored) == (50, 0)
        mended.set()
        eventually(lambda: link.storer.wake() or intake.stored == 1500)
        stored = intake.ledger.readings(["ash"], JUNE, JUNE + 900 * 1500)["ash"]
    assert (stored["import_mwh"] // 10**6).tolist() == list(range(1500))


@pytest.mark.parametrize("qos", [0, 1])
@pytest.mark.parametrize("flood", [b"{garbage", reading(0).encode()], ids=["garbage", "sound"])
def test_a_flood_is_dropped_unread_and_the_readings_in_between_are_all_stored(
    tmp_path, broker, monkeypatch, qos, flood
):
    monkeypatch.setattr(rate_limits, "BURST", 100 if b"start" in flood else rate_limits.BURST)
    monkeypatch.setattr(rate_limits, "USELESS_BURST", 100)
    monkeypatch.setattr(rate_limits, "DENSE", 1)
    monkeypatch.setattr(mutes, "QUIET_SECONDS", 600)
    monkeypatch.setattr(buffered_client, "CHUNK_BYTES", 1000)
    with linked(tmp_path, broker) as (_, intake), device(broker.url) as (client, _):
        for _ in range(200):
            client.publish("commonwatt/elm/meter/birch", flood, qos)
        eventually(lambda: intake.mutes.topics)
        for n in range(50):
            for padding in [*range(n, n + 24), 3000 * n]:  # More than the broker leaves unacknowledged.
                client.publish("commonwatt/elm/meter/birch", flood + b" " * padding, qos)
            client.publish("commonwatt/elm/meter/ash", reading(n), qos)
        eventually(lambda: intake.stored + intake.mutes.dropped == 200 + 50 * 26)
        stored = intake.ledger.readings(["ash"], JUNE, JUNE + 900 * 50)["ash"]
    assert (stored["import_mwh"] // 10**6).tolist() == list(range(50)) and intake.mutes.dropped > 1000


def test_a_muted_topic_still_passes_four_a_second_and_is_heard_in_full_once_it_is_calm():
    muted = mutes.Mutes()
    muted.mute("a")
    now = int(time.monotonic())  # Whole, so that the eighths add up exactly.
    assert [muted.drops(b"a", 1, now + n / 8) for n in range(80)].count(False) == 40
    assert not any(muted.drops(topic, 1, now + 20) for topic in (b"a", b"a", b"b"))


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
