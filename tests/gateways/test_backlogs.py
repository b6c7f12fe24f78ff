"""No reading's time depends on how fast the service runs."""

import json
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.in_force import fixed
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.service.link import Link
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.intake import Intake
from tests.gateways.test_brokers import device
from tests.gateways.test_reading import BARE, phases, tasmota
from tests.gateways.wired import NOON, Wired, configured
from tests.mqtt.test_slow_service import broker_for
from tests.servers import eventually

AUTUMN = 1761433200  # 01:00 summer time on 26 October, two hours before the clocks go back.
ZONE = configured().calendar.zone
OUTAGE = 6 * 3600


def local(instant):
    return datetime.fromtimestamp(instant, ZONE).replace(tzinfo=None).isoformat()


LOCAL_TIMES = {
    "tasmota": tasmota,
    "tasmota_sml": lambda time, kwh: {"SENSOR": {"Time": time, "SML": {"Total_in": kwh}}},
    "zigbee2mqtt": lambda time, kwh: {"": {"last_seen": time, "energy": kwh}},
    "dsmr_reader": lambda time, kwh: {
        "json": {"timestamp": time, "electricity_delivered_1": kwh, "electricity_delivered_2": 0}
    },
}


@pytest.mark.parametrize("preset", LOCAL_TIMES)
@pytest.mark.parametrize("pause", [14, 900, 4000])
@pytest.mark.parametrize("is_ours", [True, False], ids=["our outage", "a bridge's outage"])
def test_a_pause_does_not_end_a_backlog_of_local_times(tmp_path, preset, pause, is_ours):
    wired = Wired(tmp_path, preset=preset)
    if is_ours:
        wired.restart(OUTAGE)
    for n in range(17):
        wired.hear(OUTAGE + pause * (n > 8), LOCAL_TIMES[preset](local(NOON + 900 * n), n / 4))
    assert wired.registers() == [(900 * n, n / 4, None) for n in range(17)] and not wired.faults()


@settings(max_examples=30, derandomize=True)
@given(
    st.sampled_from([NOON, AUTUMN]),
    st.lists(
        st.sampled_from([0, 0, 1, 14, 700, "restart", "reconnect", "refusal"]), min_size=16, max_size=16
    ),
)
def test_local_times_hold_through_any_mix_of_pauses_restarts_and_repeats(tmp_path_factory, noon, mishaps):
    wired, now = Wired(tmp_path_factory.mktemp("ledger"), noon=noon, preset="tasmota"), OUTAGE
    wired.hear(0, tasmota(local(noon), 0))
    for n, mishap in enumerate(mishaps, start=1):
        now += mishap if isinstance(mishap, int) else 20
        if mishap == "restart":
            wired.registers()
            wired.restart(now)
        if mishap in ("restart", "reconnect"):
            wired.connected_at = noon + now
            for again in range(max(n - 3, 0), n):
                wired.hear(now, tasmota(local(noon + 900 * again), again), redelivered=True)
        (payload,) = tasmota(local(noon + 900 * n), n).values()
        batch = [
            Delivery("d/SENSOR", json.dumps(payload).encode(), noon + now, False, False, wired.connected_at)
        ]
        if mishap == "refusal":
            with pytest.MonkeyPatch.context() as broken, pytest.raises(ZeroDivisionError):
                broken.setattr(wired.ledger, "store", lambda *_, **__: 1 / 0)
                wired.intake.store(batch)
        wired.intake.store(batch)
    assert set(wired.registers()) == {(900 * n, n, None) for n in range(17)} and not wired.faults()


def test_a_service_as_slow_as_the_meter_does_not_take_its_own_lag_for_a_wrong_clock(tmp_path):
    wired = Wired(tmp_path, preset="tasmota")
    for n in range(6):
        wired.hear(OUTAGE + 900 * n, tasmota(local(NOON + 900 * n), n), waited=20 + 900 * n)
    assert wired.registers() == [(900 * n, n, None) for n in range(6)] and not wired.faults()


@pytest.mark.parametrize("ahead", [-3600, 3600])
def test_a_clock_that_is_known_to_be_wrong_is_allowed_for_in_a_backlog_after_a_restart(tmp_path, ahead):
    wired = Wired(tmp_path, preset="tasmota")
    wired.hear(0, tasmota(local(NOON + ahead), 0))
    wired.registers()
    wired.restart(OUTAGE)
    for n in range(1, 24):
        wired.hear(OUTAGE + 14 * (n > 8), tasmota(local(NOON + 900 * n + ahead), n))
    wired.hear(OUTAGE + 900, tasmota(local(NOON + OUTAGE + 900), 30))  # The clock has been set.
    assert wired.registers() == [*((900 * n, n, None) for n in range(24)), (OUTAGE + 900, 30, None)]
    assert [f"{ahead // 60:+} minutes out" in fault for fault in wired.faults()] == [True]


def test_a_device_that_comes_back_with_a_slow_clock_is_found_out_by_its_steady_lateness(tmp_path):
    wired = Wired(tmp_path, preset="tasmota")
    wired.hear(0, tasmota(local(NOON), 0))
    for n in range(1, 5):
        wired.hear(OUTAGE + 900 * n, tasmota(local(NOON + OUTAGE + 900 * n - 3600), n))
    assert wired.registers()[2:] == [(OUTAGE + 900 * n, n, None) for n in range(2, 5)]
    assert ["-60 minutes out" in fault for fault in wired.faults()] == [True]


NO_TIMES = {
    "bare": (BARE, lambda n: {"": str(n)}),
    "home_assistant": ({"preset": "home_assistant"}, lambda n: {"state": str(n)}),
    "victron": (
        {"import_total": {"topic": "Forward", "path": "value", "unit": "kWh"}, "repeats": "never"},
        lambda n: {"Forward": {"value": n}},
    ),
    "shelly_3em": ({"preset": "shelly_3em"}, lambda n: phases([1000 * n, 0, 0], [0, 0, 0])),
    "zigbee2mqtt": ({"preset": "zigbee2mqtt"}, lambda n: {"": {"energy": n}}),
}


@pytest.mark.parametrize(("gateway", "message"), NO_TIMES.values(), ids=NO_TIMES)
@pytest.mark.parametrize("mishap", ["pause", "long pause", "crawl", "restart"])
def test_a_backlog_without_times_gives_only_its_very_last_count(tmp_path, gateway, message, mishap):
    wired, now = Wired(tmp_path, **gateway), OUTAGE
    wired.hear(0, message(1))
    wired.registers()
    wired.restart(now)
    for n in range(2, 10):
        now += 400 if mishap == "crawl" else {"pause": 14}.get(mishap, 500) * (n == 6)
        if (mishap, n) == ("pause", 6):
            wired.intake.store_held(NOON + now)
        if (mishap, n) == ("restart", 6):
            wired.intake.store_held(float("inf"), is_cut_short=True)
            wired.restart(now)
        wired.hear(now, message(n), waited=(now - OUTAGE) * (mishap == "crawl"))
    wired.hear(now + 60, message(10))
    rows = [(at, kwh, *guessed) for at, kwh, _, *guessed in wired.registers()]
    assert rows == [(0, 1), (now, 9, "estimated"), (now + 60, 10)]


def test_a_pause_before_a_backlogs_very_last_message_does_not_make_that_one_measured(tmp_path):
    wired = Wired(tmp_path, **BARE)
    for at, kwh in [(0, 1), (OUTAGE, 2), (OUTAGE, 3), (OUTAGE + 8, 4), (OUTAGE + 13, 5)]:
        wired.hear(at, {"": str(kwh)})
    assert wired.registers() == [(0, 1, None), (OUTAGE + 8, 4, None, "estimated"), (OUTAGE + 13, 5, None)]


def test_live_messages_without_times_that_waited_for_us_are_not_taken_as_measured(tmp_path):
    wired = Wired(tmp_path, **BARE)
    wired.hear(0, {"": "1"})
    wired.hear(60, {"": "2"})
    wired.hear(400, {"": "4"}, waited=330)
    wired.hear(400, {"": "3"}, waited=330, redelivered=True)
    assert wired.registers() == [(0, 1, None), (60, 2, None), (400, 4, None, "estimated")]


def test_a_device_that_never_pauses_is_measured_again_after_five_minutes(tmp_path):
    wired = Wired(tmp_path, **BARE)
    wired.restart(0)
    for n in range(700):
        wired.hear(n / 2, {"": str(n)})
    assert wired.registers() == [(300, 600, None, "estimated"), (349, 699, None)]


@pytest.mark.parametrize("is_embedded", [True, False], ids=["embedded", "mosquitto"])
def test_a_stop_in_the_middle_of_the_brokers_queue_misplaces_nothing(tmp_path, is_embedded):
    gateways = [{"meter": "ash", "preset": "tasmota", "topic": "d"}, {"meter": "birch", "topic": "e", **BARE}]
    clock = SimulatedClock(NOON + 900 * 600)
    with (
        broker_for(tmp_path, is_embedded, gateways=gateways) as (config, url),
        SqlLedger(config.ledger_path, clock, durable=False) as ledger,
        device(url) as (client, _),
    ):
        intake = Intake(fixed(config), ledger, Switchboard(fixed(config), ledger, clock.now()))
        with Link(config, intake, clock) as link:
            assert link.online.wait(60)
            for n in range(600):
                link.inbox.is_held = n >= 10 and eventually(lambda: intake.stored == 20)
                client.publish("d/SENSOR", json.dumps(tasmota(local(NOON + 900 * n), n)["SENSOR"]), qos=1)
                sent = client.publish("e", str(n), qos=1)
            sent.wait_for_publish(60)
        clock.instant += 100
        intake = Intake(fixed(config), ledger, Switchboard(fixed(config), ledger, clock.now()))
        with Link(config, intake, clock):
            eventually(lambda: intake.stored == 1180)
        stored = ledger.readings(["ash", "birch"], NOON, NOON + 10**7)
    assert set(stored["ash"][["start", "import_mwh"]].tolist()) == {
        (NOON + 900 * n, n * 10**6) for n in range(600)
    }
    assert stored["birch"][["import_mwh", "estimated"]].tolist() == [(599 * 10**6, True)]
