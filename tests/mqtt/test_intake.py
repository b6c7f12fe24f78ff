import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.operations.records import SeriesReceived
from commonwatt.settings import Settings
from commonwatt_adapters.sources.mqtt.incoming import Interpreter
from tests.bench import Bench
from tests.builders import description

ASSETS = [{"kind": "pv"}, {"kind": "ev", "capacity_kwh": 50, "charge_kw": 11}]
MEMBERS = [{"id": "ash", "assets": ASSETS}, {"id": "birch", "meter": "m-77"}]
SOUND = {"start": "2025-06-04T00:00:00+02:00", "minutes": 15, "import_kwh": 0.25, "export_kwh": 0}
SERIES = {"start": SOUND["start"], "minutes": 60, "values": [1, 2]}
STAY = {"arrival": "2025-06-04T09:00:00+02:00", "departure": "2025-06-04T12:00:00+02:00"}


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS)


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("meter/ash", b"", "empty"),
        ("meter/ash", b"\xff\xfe\x00", "not UTF-8"),
        ("meter/ash", b"{import: 1", "not JSON"),
        ("meter/ash", b"[" * 100_000 + b"]" * 100_000, "nested too deeply"),
        ("meter/ash", b"[" * 33 + b"]" * 33, "nested too deeply"),
        ("meter/ash", b"[" * 32 + b"]" * 32, "JSON object"),
        ("meter/ash", b"7", "JSON object"),
        ("meter/ash", [], "empty"),
        ("meter/ash", SOUND | {"import_kwh": float("nan")}, "import_kwh is NaN"),
        ("meter/ash", SOUND | {"import_kwh": float("inf")}, "import_kwh"),
        ("meter/ash", SOUND | {"import_kwh": -1}, "zero or more"),
        ("meter/ash", SOUND | {"import_kwh": True}, "must be a number"),
        ("meter/ash", SOUND | {"import_kwh": None}, "must be a number"),
        ("meter/ash", SOUND | {"import_kwh": "\ud800"}, "must be a number"),
        ("meter/ash", SOUND | {"import_kwh": 4e6}, "more than 100 MW"),
        ("envelope/ash", SERIES, "no use for"),
        ("meter/ash", SOUND | {"minutes": 0}, "minutes"),
        ("meter/ash", SOUND | {"start": "2025-06-04T00:00:00"}, "no offset"),
        ("meter/ash", SOUND | {"start": "2099-01-01T00:00:00Z"}, "future"),
        ("meter/ash", SOUND | {"start": "1970-01-01T00:00:07Z"}, "clock set"),
        ("meter/ash", {"start": SOUND["start"], "minutes": 15, "import_kWh": 1}, "did you mean import_kwh"),
        ("meter/ash", {"time": SOUND["start"], "import_kwh": 1}, "start and minutes"),
        ("meter/nobody", SOUND, "no meter 'nobody'"),
        ("meter/birch", SOUND, "no meter 'birch'"),
        ("meter/ash/more", SOUND, "no meter"),
        ("forecast/ash-ev", SERIES, "no member, load, pv or wind"),
        ("forecast/ash-pv", SERIES | {"values": [1, -1]}, "zero or more"),
        ("forecast/ash", SERIES | {"values": [1, float("nan")]}, "values[1]"),
        ("forecast/ash", SERIES | {"values": []}, "empty"),
        ("signal/weather", SERIES, "no signal"),
        ("signal/directrix", SERIES | {"values": [1, -1]}, "zero or more"),
        ("session/ash", STAY, "no ev"),
        ("session/ash-ev", STAY | {"departure": STAY["arrival"]}, "after arrival"),
        ("session/ash-ev", STAY | {"soc": 40}, "write 0.40"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_stored_with_its_reason_counted_and_stops_nothing(bench, topic, payload, reason):
    bench.hear(topic, payload)
    bench.hear("meter/m-77", SOUND)
    (rejected,) = bench.ledger.rejected_messages()
    assert reason in rejected.rejected and rejected.topic == f"commonwatt/elm/{topic}"
    assert rejected.payload == (payload if isinstance(payload, bytes) else json.dumps(payload).encode())
    assert (bench.intake.stored, bench.intake.rejected) == (2, 1)
    assert bench.facts("2025-06-04").connections.import_kwh.sum(axis=1).tolist() == [0, 0.25]


def test_one_bad_reading_in_a_backlog_costs_only_itself(bench):
    bench.hear("meter/ash", [SOUND | {"minutes": -1}, SOUND])
    assert "reading 1 of 2" in bench.ledger.rejected_messages()[0].rejected
    assert bench.facts("2025-06-04").energy.kw("ash")[0] == 1


def test_a_backlog_may_be_years_old_and_keys_of_the_gateways_own_pass(bench):
    bench.hear("meter/ash", [SOUND | {"start": "2012-02-29T00:00:00+01:00", "rssi": -60}])
    assert bench.facts("2012-02-29").energy.kw("ash")[0] == 1


@pytest.mark.parametrize("flag", ["retained", "redelivered"])
def test_the_brokers_repeat_of_an_old_message_does_not_undo_a_correction(bench, flag):
    bench.hear("meter/ash", SOUND)
    bench.hear("meter/ash", SOUND | {"import_kwh": 0.5})
    bench.hear("forecast/ash", SERIES)
    bench.hear("meter/ash", SOUND, **{flag: True})
    bench.hear("forecast/ash", SERIES, **{flag: True})
    assert bench.facts("2025-06-04").energy.kw("ash")[0] == 2
    assert len(bench.records(SeriesReceived)) == 1


def test_the_newest_forecast_holds_where_it_reaches_and_a_stale_one_is_not_stretched(bench):
    bench.series("forecast/ash", "2025-06-04 00:00", [1, 2])
    bench.series("forecast/ash", "2025-06-04 00:30", [3, 3, 6], minutes=5)
    received = bench.facts("2025-06-04").received_kw["ash"]
    assert received[:8].tolist() == [1, 1, 4, 1, 2, 2, 2, 2] and np.isnan(received[8:]).all()


def test_a_session_and_a_charge_reach_the_days_facts(bench):
    bench.hear("session/ash-ev", STAY | {"soc": 0.3, "target_soc": 0.9})
    bench.hear("meter/ash-ev", {"time": "2025-06-04T10:00:00+02:00", "soc": 0.5})
    facts = bench.facts("2025-06-04")
    (stay,) = facts.stays["ash-ev"]
    assert (stay.arrival_slot, stay.departure_slot, stay.arrival_soc, stay.target_soc) == (36, 48, 0.3, 0.9)
    assert facts.soc["ash-ev"][40] == 0.5


KEYS = [*SOUND, *SERIES, *STAY, "time", "import_total_kwh", "export_total_kwh", "soc", "power_kw"]
KEYS += ["import_limit_kw", "export_limit_kw", "curve"]
scalars = st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just(10**400)
scalars |= st.sampled_from(
    [SOUND["start"], "0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00", "1e999"]
)
changes = st.dictionaries(st.sampled_from(KEYS), st.recursive(scalars, st.lists, max_leaves=3), max_size=2)
messages = st.sampled_from(
    [
        ("meter/ash", SOUND),
        ("meter/ash", {"time": SOUND["start"], "import_total_kwh": 1}),
        ("forecast/ash-pv", SERIES),
        ("session/ash-ev", STAY),
        ("envelope/ash", {**SOUND, "import_limit_kw": [1, 2]}),
        ("bid/ash", {**SOUND, "curve": [{"price": 0.1, "kw": 2}]}),
    ]
)


@given(st.lists(st.tuples(messages, changes), min_size=5, max_size=20))
def test_any_message_is_either_used_or_given_a_reason(trials):
    interpreter = Interpreter(
        Settings.model_validate(description(members=MEMBERS, mechanism={"kind": "dynamic_nem"}))
    )
    for (topic, sound), change in trials:
        content = interpreter.interpret(topic, json.dumps(sound | change).encode(), 1_749_038_400)
        assert content.rejected or not content.is_useless


@pytest.mark.parametrize("extra", [{"soc": 55}, {"power_kw": float("nan")}, {"power_w": 4000}])
def test_a_wrong_charge_or_power_is_reported_and_costs_no_energy(bench, extra):
    bench.hear("meter/ash", SOUND | extra)
    assert "its energy is used" in bench.ledger.rejected_messages()[0].rejected
    assert bench.facts("2025-06-04").energy.kw("ash")[0] == 1


def test_the_two_directions_may_come_in_messages_of_their_own(bench):
    span = {"start": SOUND["start"], "minutes": 15}
    bench.hear("meter/ash", [span | {"import_kwh": 1}, span | {"export_kwh": 0.2}])
    times = SOUND["start"], "2025-06-04T00:15:00+02:00"
    bench.hear("meter/m-77", [{"time": time, "import_total_kwh": 7 + n} for n, time in enumerate(times)])
    bench.hear("meter/m-77", span | {"export_kwh": 3})
    meters = bench.facts("2025-06-04").connections
    assert (meters.import_kwh[:, 0].tolist(), meters.export_kwh[:, 0].tolist()) == ([1, 1], [0.2, 3])
