"""However slow the service is, nothing below the limits is rejected, and floods are still limited."""

import json
import socket
import threading
from contextlib import ExitStack, contextmanager

import pytest

from commonwatt.calendar import iso
from commonwatt.in_force import fixed
from commonwatt.operations.records import SeriesReceived
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.broker.embedded import SUBSCRIPTION_WINDOW, EmbeddedBroker
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.service import running
from commonwatt_adapters.service.link import Link
from commonwatt_adapters.sources.mqtt import lag, rate_limits
from commonwatt_adapters.sources.mqtt.intake import Intake
from tests.bench import Bench
from tests.gateways.test_brokers import serving
from tests.gateways.wired import Wired, configured
from tests.mqtt.test_intake import MEMBERS, SERIES, SOUND
from tests.mqtt.test_limits import burst, reasons
from tests.mqtt.test_load import JUNE
from tests.servers import Gateway, Mosquitto, eventually, free_port


@contextmanager
def broker_for(folder, is_embedded, **changes):
    """Yield a configuration whose broker runs, and that broker's URL."""
    with ExitStack() as stack:
        mqtt = {"port": free_port()} if is_embedded else {"url": stack.enter_context(Mosquitto(folder)).url}
        config = configured(data_dir=folder, mqtt=mqtt, **changes)
        if is_embedded:
            stack.enter_context(EmbeddedBroker(folder / "broker", config.mqtt, durable=False))
        yield config, config.mqtt.address.geturl()


@contextmanager
def linked(config):
    with SqlLedger(config.ledger_path, SystemClock(), durable=False) as ledger:
        intake = Intake(fixed(config), ledger)
        with Link(config, intake, SystemClock()) as link:
            assert link.online.wait(60)
            yield link, intake


def interval(n, kwh=1):
    return {"start": iso(JUNE + 900 * n), "minutes": 15, "import_kwh": kwh}


def stored_kwh(intake):
    return (intake.ledger.readings(["ash"], JUNE, JUNE + 10**8)["ash"]["import_mwh"] // 10**6).tolist()


def count_copies(link):
    """Return a list that gains an item whenever the broker sends a message that we have in hand."""
    copies, client = [], link._session._client
    unacknowledged = client.unacknowledged

    class Counting:
        def __contains__(self, mid):
            return mid in unacknowledged and not copies.append(mid)

    client.unacknowledged = Counting()
    return copies


@pytest.mark.parametrize("is_embedded", [True, False], ids=["embedded", "mosquitto"])
def test_what_arrives_once_while_the_ledger_is_held_is_stored_and_charged_once(
    tmp_path, monkeypatch, is_embedded
):
    monkeypatch.setattr(rate_limits, "BURST", 4200)
    monkeypatch.setattr(rate_limits, "RECORDS_BURST", 40)
    with broker_for(tmp_path, is_embedded) as (config, url), linked(config) as (link, intake):
        copies = count_copies(link)
        with Gateway(url) as gateway:
            with intake.ledger._database.locked():
                sent = [gateway.send("forecast/ash", SERIES | {"values": [n]}) for n in range(30)]
                sent += [
                    gateway.send("meter/ash", [interval(96 * d + n) for n in range(96)]) for d in range(30)
                ]
                sent += [gateway.send("meter/ash", interval(2880 + n)) for n in range(1120)]
                sent[-1].wait_for_publish(60)
                eventually(lambda: not is_embedded or len(copies) >= 1024)
                assert len(link.inbox) <= 1024
            eventually(lambda: intake.stored >= 1180)
            gateway.send("meter/ash", interval(4000, 7))
            gateway.send("forecast/ash", SERIES | {"values": [30]})
            eventually(lambda: intake.stored >= 1182)
        assert stored_kwh(intake) == [1] * 4000 + [7]
        assert len(intake.ledger.find(SeriesReceived)) == 31
        assert (intake.stored, intake.rejected, intake.mutes.topics) == (1182, 0, {})


def test_a_backlog_on_one_topic_does_not_make_the_embedded_broker_reorder_another(tmp_path):
    port = free_port()
    with (
        serving(tmp_path, SystemClock(), {"port": port}) as service,
        Gateway(f"mqtt://127.0.0.1:{port}") as gateway,
    ):
        service.link.inbox.is_held = True
        for n in range(1100):
            gateway.send("meter/ash", interval(n))
        gateway.send("signal/directrix", SERIES | {"values": [9]}).wait_for_publish(60)
        eventually(lambda: len(service.link.inbox) == SUBSCRIPTION_WINDOW + 1)
        service.link.inbox.is_held = False
        gateway.send("signal/directrix", SERIES | {"values": [2]})
        eventually(lambda: service.link.storer.wake() or service.intake.stored == 1102)
        assert [entry.record.values[0] for entry in service.ledger.find(SeriesReceived)] == [9, 2]


def test_a_value_that_a_lost_connection_swallowed_does_not_overrule_its_correction(tmp_path):
    with (
        broker_for(tmp_path, True) as (config, url),
        linked(config) as (link, intake),
        Gateway(url) as gateway,
    ):
        client, swallowed = link._session._client, threading.Event()
        client.deliver_to(lambda _: swallowed.set())
        gateway.send("meter/ash", interval(0, 9))
        assert swallowed.wait(30)
        client.deliver_to(link._session._receive)
        client.socket().shutdown(socket.SHUT_RDWR)
        eventually(lambda: link.connection)
        gateway.send("meter/ash", interval(0, 2))
        eventually(lambda: intake.stored == 2)
        assert stored_kwh(intake) == [9, 2]


def test_after_a_restart_what_was_never_stored_comes_before_its_correction(tmp_path):
    with broker_for(tmp_path, True) as (config, url), Gateway(url) as gateway:
        with linked(config) as (link, _):
            link.inbox.is_held = True
            gateway.send("meter/ash", interval(0, 9))
            eventually(lambda: len(link.inbox))
        gateway.send("meter/ash", interval(0, 2)).wait_for_publish(30)
    with broker_for(tmp_path, True) as (config, _), linked(config) as (_, intake):
        eventually(lambda: intake.stored == 2)
        assert stored_kwh(intake) == [9, 2]


@pytest.fixture
def tight(tmp_path, monkeypatch):
    for name in ("BURST", "RECENT_BURST", "RECORDS_BURST", "USELESS_BURST"):
        monkeypatch.setattr(rate_limits, name, 200)
    return Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS)


STREAMS = {
    "readings": ("meter/ash", lambda n: SOUND | {"import_kwh": n}),
    "lists": ("meter/ash", lambda n: [SOUND | {"import_kwh": n}]),
    "forecasts": ("forecast/ash", lambda n: SERIES | {"values": [n]}),
    "useless": ("meter/ash", lambda n: n),
}
each_stream = pytest.mark.parametrize(("topic", "message"), STREAMS.values(), ids=STREAMS)


def is_limited(bench):
    return bool(bench.intake.mutes.topics) or any("used up" in reason for reason in reasons(bench))


@each_stream
@pytest.mark.parametrize("flag", ["redelivered", "retained"])
def test_the_brokers_copies_cost_nothing(tight, topic, message, flag):
    messages = [message(n) for n in range(150)]
    tight.intake.store(burst(tight, topic, messages))
    for _ in range(5):
        tight.intake.store(burst(tight, topic, messages, **{flag: True}))
    tight.hear(topic, message(150))
    assert tight.intake.stored == 151 and not is_limited(tight)


@each_stream
def test_a_flood_is_limited_even_if_the_broker_marks_it_as_duplicates(tight, topic, message):
    tight.intake.store(burst(tight, topic, map(message, range(400)), redelivered=True))
    assert is_limited(tight)


@each_stream
@pytest.mark.parametrize("excess", [0, 300], ids=["below", "beyond"])
@pytest.mark.parametrize("cause", ["pause", "downtime"])
def test_a_queue_is_credited_with_the_time_in_which_it_was_sent(tight, topic, message, cause, excess):
    seconds = 12_000 if topic.startswith("forecast") else 200  # In which 400 may be sent.
    tight.intake.store_held(tight.clock.now())
    tight.clock.instant += seconds
    if cause == "downtime":
        tight.intake = Intake(fixed(tight.settings), tight.ledger)
    flags = {"waited": seconds} if cause == "pause" else {"connected_at": tight.clock.now()}
    for first in range(0, 500 + excess, 100):
        tight.intake.store(burst(tight, topic, map(message, range(first, first + 100)), **flags))
    assert is_limited(tight) == bool(excess)


def test_copies_of_a_gateways_dense_stream_do_not_mute_it(tmp_path, monkeypatch):
    monkeypatch.setattr(rate_limits, "BURST", 200)
    wired = Wired(tmp_path, import_total={"unit": "kWh"})
    for is_copy in (False, True, True):
        stream = [Delivery("d", json.dumps(n).encode(), wired.noon, redelivered=is_copy) for n in range(150)]
        wired.intake.store(stream)
    assert (wired.intake.stored, wired.intake.mutes.topics) == (150, {})


def test_the_lag_runs_from_before_a_stall_until_the_broker_has_been_calm(monkeypatch):
    now = [0]
    monkeypatch.setattr(lag, "time", type("Time", (), {"monotonic": lambda: now[0]}))
    measured, seen = lag.Lag(), []
    for now[0], is_crowded in [(1, 0), (15, 0), (17, 1), (19, 0), (20, 0), (25, 0)]:
        seen.append((measured.seconds, measured.measure(is_crowded)))
    assert seen == [(0, 0), (14, 14), (16, 16), (18, 18), (19, 0), (0, 0)]


@pytest.mark.parametrize("is_endless", [False, True], ids=["backlog", "flood"])
def test_the_first_jobs_wait_for_a_backlog_but_not_for_ever(tmp_path, monkeypatch, is_endless):
    monkeypatch.setattr(running, "TICK_SECONDS", 0.05)
    monkeypatch.setattr(running, "BACKLOG_SECONDS", 0.3 if is_endless else 600)
    port, ticks, stored_at_job = free_port(), [], []
    with (
        serving(tmp_path, SystemClock(), {"port": port}) as service,
        Gateway(f"mqtt://127.0.0.1:{port}") as gateway,
    ):
        lanes = {"job": lambda: stored_at_job.append(service.intake.stored)}
        monkeypatch.setattr(type(service.daemon), "ticks", lanes)
        monkeypatch.setattr(service.devices, "tend", lambda: ticks.append(True))
        service.link.inbox.is_held = True
        for n in range(250):
            gateway.send("meter/ash", interval(n))
        eventually(lambda: len(service.link.inbox) == 250)
        with running.ticking(service):
            eventually(lambda: len(ticks) >= 3)
            service.link.inbox.is_held = is_endless
            assert eventually(lambda: stored_at_job)[0] == (0 if is_endless else 250)
