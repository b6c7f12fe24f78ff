import json
import threading
from contextlib import contextmanager
from datetime import date
from urllib.parse import urlsplit

import numpy as np
import pytest
import yaml

from commonwatt.markets.market import Order
from commonwatt.metering.readings import ABSENT
from commonwatt.operations.records import Dispatched, SeriesReceived
from commonwatt_adapters.broker.client import arrives, new_client
from commonwatt_adapters.broker.device_topics import foreign_access
from commonwatt_adapters.cli.probe import report
from commonwatt_adapters.configuration.gateway_mapping import presets
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.outputs.devices.devices import command
from commonwatt_adapters.service.running import connected
from tests.builders import description
from tests.gateways.wired import NOON, configured
from tests.servers import Mosquitto, commonwatt, eventually, free_port

SAMPLES = {name: preset["sample"] for name, preset in presets().items()}
MESSAGES = [
    (f"{sample['topic']}/{topic}".rstrip("/"), payload)
    for sample in SAMPLES.values()
    for topic, payload in sample["messages"].items()
]
BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
MEMBERS = [{"id": "ash", "assets": [{"kind": "pv", "peak_kw": 5}, BATTERY]}, {"id": "birch"}]


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def device(url):
    """A client, and all that it hears outside our topics."""
    client, heard, ready = new_client(urlsplit(url)), [], threading.Event()
    client.on_connect, client.on_subscribe = lambda *_: client.subscribe("#"), lambda *_: ready.set()
    client.on_message = lambda _, __, m: heard.append((m.topic, m.payload.decode()))
    client.loop_start()
    assert ready.wait(30)
    yield client, heard
    client.disconnect()
    client.loop_stop()


@contextmanager
def serving(folder, clock, mqtt, **changes):
    config = configured(data_dir=folder / "var", mqtt=mqtt, http={"port": free_port()}, workers=1, **changes)
    with connected(config, clock, durable=False) as service:
        assert service.link.online.wait(30)
        yield service


def meaning(stored):
    said = {name: stored[f"{name}_mwh"] for name in ("import", "export")}
    said = {name: mwh[mwh != ABSENT] / 1e6 for name, mwh in said.items()}
    said |= {
        name: stored[key][~np.isnan(stored[key])] for name, key in (("power", "power_kw"), ("soc", "soc"))
    }
    return {name: round(float(values[-1]), 6) for name, values in said.items() if len(values)}


@pytest.mark.parametrize("embedded", [True, False], ids=["embedded", "mosquitto"])
def test_every_presets_sample_goes_through_a_broker_into_the_ledger(tmp_path, request, embedded):
    port, clock = free_port(), SimulatedClock(NOON - 60)
    url = f"mqtt://127.0.0.1:{port}" if embedded else request.getfixturevalue("mosquitto").url
    wiring = {
        "members": [*MEMBERS, *({"id": name} for name in SAMPLES)],
        "gateways": [{"meter": name, "preset": name, "topic": s["topic"]} for name, s in SAMPLES.items()],
        "feeds": [{"asset": "ash-pv", "topic": "solcast/roof"}],
    }
    forecast = {"forecasts": [{"period_end": "2025-06-04T12:00:00.0000000Z", "pv_estimate": 3.5}]}
    with serving(tmp_path, clock, {"port": port} if embedded else {"url": url}, **wiring) as service:
        clock.instant = NOON
        with device(url) as (client, _):
            for topic, payload in [
                ("tele/stranger/SENSOR", "{}"),
                *MESSAGES,
                ("solcast/roof", json.dumps(forecast)),
            ]:
                client.publish(topic, payload, qos=1)
            eventually(lambda: service.intake.stored > len(MESSAGES))
        clock.instant += 2
        service.link.storer.wake()
        eventually(lambda: len(service.ledger.extents()) == len(SAMPLES) and service.ledger.extents())
        stored = service.ledger.readings(list(SAMPLES), NOON - 900, NOON + 900)
        assert {name: meaning(stored[name]) for name in SAMPLES} == {
            n: s["means"] for n, s in SAMPLES.items()
        }
        assert all((some["start"] == NOON).all() and not some["estimated"].any() for some in stored.values())
        assert service.ledger.latest(SeriesReceived).record.values.tolist() == [3.5]
        assert not service.ledger.rejected_messages()


def test_a_queue_is_a_backlog_and_a_removed_gateways_topic_is_given_up(tmp_path, mosquitto):
    clock, mqtt = SimulatedClock(NOON), {"url": mosquitto.url}
    ash, birch = ({"meter": m, "topic": m, "import_total": {"unit": "kWh"}} for m in ("ash", "birch"))
    with serving(tmp_path, clock, mqtt, gateways=[ash, birch]):
        pass
    with device(mosquitto.url) as (client, _):
        for topic, kwh in [("ash", "1"), ("ash", "2"), ("birch", "9")]:
            client.publish(topic, kwh, qos=1).wait_for_publish(30)
        with serving(tmp_path, clock, mqtt, gateways=[ash]) as service:
            eventually(lambda: service.intake.stored == 3)
            with service.link.inbox._storing:  # The broker has had our wish once it has what follows it.
                assert arrives(service.link._session.say("online"), 30)
            client.publish("birch", "10", qos=1)
            client.publish("ash", "3", qos=1)
            eventually(lambda: service.intake.stored >= 4)
            clock.instant += 60
            service.link.storer.wake()
            stored = eventually(lambda: service.ledger.readings(["ash"], NOON, NOON + 1)["ash"].tolist())
            (rejected,) = service.ledger.rejected_messages()
    assert [(row[2], row[7]) for row in stored] == [(3_000_000, True)]
    assert (rejected.topic, rejected.payload) == ("birch", b"9")


def test_devices_get_orders_keepalives_and_discovery_but_only_where_enabled(tmp_path, mosquitto):
    clock = SimulatedClock(NOON + 10)
    battery = {"asset": "ash-battery", "topic": "bat", "payload": '{"value": {value}}', "release": "auto"}
    wiring = {
        "members": MEMBERS,
        "gateways": [{"meter": "ash", "preset": "victron", "topic": "N/ab12/grid/31"}],
        "setpoints": [battery | {"enabled": True, "invert": True}, {"asset": "ash-pv", "topic": "cap"}],
        "home_assistant": {"members": ["ash"]},
    }
    orders = {"ash-battery": {"power_kw": 1.25}, "ash-pv": {"power_kw": -1, "idle_kw": -3}}
    dispatch = {"outcome": {"status": "optimal"}, "grid_kw": 0, "orders": orders}
    slot = Dispatched(
        start=NOON, end=NOON + 900, dispatch=dispatch, price=1, coupon=None, silent=(), seconds=0
    )
    with (
        serving(tmp_path, clock, {"url": mosquitto.url}, **wiring) as service,
        device(mosquitto.url) as (_, heard),
    ):
        service.ledger.append(slot)
        service.devices.tend()
        with device(mosquitto.url) as (_, heard_later):
            for clock.instant in (NOON + 45, NOON + 905, NOON + 965, NOON + 970):
                service.devices.tend()
            eventually(lambda: ("bat", "auto") in heard_later and ("bat", "auto") in heard)
    assert [said for topic, said in heard if topic in ("bat", "cap")] == ['{"value": -1250}', "auto"]
    assert [said for topic, said in heard_later if topic == "bat"] == ["auto"]
    first, second, *_ = (said for topic, said in heard if topic == "R/ab12/keepalive")
    assert first == "" and "suppress-republish" in second
    sensors = {topic: json.loads(said) for topic, said in heard_later if topic.startswith("homeassistant/")}
    assert len(sensors) == 5
    assert all(s["state_topic"].startswith("commonwatt/elm/member/ash/") for s in sensors.values())
    assert all(s["availability_template"] == "{{ value_json.state }}" for s in sensors.values())
    config = configured(**wiring)
    ash, birch = (foreign_access(config, member, date(2025, 6, 4)) for member in config.members)
    assert set(ash.reads) == {*sensors, "bat", "R/ab12/keepalive"} and birch == ([], [])
    assert ash.writes == [
        f"N/ab12/grid/31/Ac/{path}" for path in ("Energy/Forward", "Energy/Reverse", "Power")
    ]


def test_panels_are_capped_only_while_they_are_curtailed():
    config = configured(members=MEMBERS, setpoints=[{"asset": "ash-pv", "topic": "cap", "unit": "%"}])
    orders = Order(power_kw=-1, idle_kw=-3), Order(power_kw=-3, idle_kw=-3), None
    assert [command(config.setpoints[0], config.by_id["ash-pv"], o) for o in orders] == ["20", "100", "100"]


def test_probe_recognises_every_sample_and_prints_what_check_accepts(tmp_path, mosquitto):
    with device(mosquitto.url) as (client, _):
        for topic, payload in [*MESSAGES, ("shed/box", '{"rssi": -70, "m": {"kwh_in": "12.5"}}')]:
            client.publish(topic, payload, qos=1, retain=True).wait_for_publish(30)
    printed = commonwatt("probe", mosquitto.url, "--seconds", 2).stdout
    found = {gateway["preset"]: gateway["topic"] for gateway in yaml.safe_load(printed)["gateways"]}
    assert found == {name: sample["topic"] for name, sample in SAMPLES.items()}
    assert '"shed/box": "m.kwh_in" = 12.5, "rssi" = -70' in printed
    rest = description(mechanism={"kind": "sharing"}, mqtt={"url": mosquitto.url})
    del rest["members"]
    (tmp_path / "elm.yaml").write_text(yaml.safe_dump(rest) + printed)
    assert "is valid" in commonwatt("check", tmp_path / "elm.yaml").stdout


def test_probe_offers_a_mapping_for_the_unknown_number_that_sounds_like_energy():
    lines = report({"attic/heat": [b"21.5"], "shed/box": [b'{"rssi": -70, "m": {"total": 12.5}}']}, None)
    (gateway,) = configured(gateways=yaml.safe_load(lines[-1][1:].replace("METER", "ash"))).gateways
    assert (gateway.topic, gateway.import_total[0].path) == ("shed/box", "m.total")


def test_probe_never_guesses_whose_meter_it_hears_and_keeps_text_inert():
    said = [SAMPLES["tasmota"]["messages"]["SENSOR"].encode()]
    odd = 'tele/birch/ü"}:[x'
    traffic = {f"{odd}/SENSOR": said, "tele/cellar/SENSOR": said, "tele/\x1b[2J\u2028a:1/SENSOR": said}
    lines = report(traffic | {"x": [b'{"\\u001b[2J\\nmqtt: \\u0085": 1}']}, configured())
    assert all(line.isprintable() for line in lines)
    assert yaml.safe_load("\n".join(lines)) == {
        "gateways": [{"meter": "birch", "preset": "tasmota", "topic": odd}]
    }
    assert '#  - {meter: "METER", preset: tasmota, topic: "tele/cellar"}' in lines
