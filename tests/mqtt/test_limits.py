import json

import pytest

from commonwatt.calendar import iso
from commonwatt.inputs import payloads
from commonwatt.operations.records import SeriesReceived, SessionReceived
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.sources.mqtt import rate_limits
from tests.bench import Bench
from tests.gateways.wired import Wired
from tests.mqtt.test_intake import MEMBERS, SERIES, SOUND, STAY

YEAR, FIRST = 35_040, 1_704_067_200


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS)


def burst(bench, topic, payloads, **flags):
    now = bench.clock.now()
    return [Delivery(f"commonwatt/elm/{topic}", json.dumps(each).encode(), now, **flags) for each in payloads]


def reasons(bench):
    return [message.rejected for message in bench.ledger.rejected_messages()]


def test_a_year_is_stored_whole_as_one_list_and_as_a_burst_of_single_readings(bench):
    year = [SOUND | {"start": iso(FIRST + 900 * n), "import_kwh": n / 1000} for n in range(YEAR)]
    bench.intake.store(burst(bench, "meter/ash", [year]) + burst(bench, "meter/m-77", year))
    for stored in bench.ledger.readings(["ash", "m-77"], FIRST, FIRST + 900 * YEAR).values():
        assert stored["import_mwh"].tolist() == list(range(0, 1000 * YEAR, 1000))
    assert not reasons(bench)


def test_a_backfill_of_prices_one_by_one_is_no_flood(bench):
    count = rate_limits.RECORDS_BURST + 100
    prices = [{"start": iso(FIRST + 900 * n), "minutes": 15, "values": [0.2]} for n in range(count)]
    bench.intake.store(burst(bench, "signal/import_price", prices))
    assert len(bench.records(SeriesReceived)) == count and not reasons(bench)


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("meter/ash", b" " * payloads.LARGEST_BYTES + b"1", "over 16 MB"),
        ("meter/ash", b"[" + b"0," * payloads.MOST_VALUES + b"0]", "over 1,000,000 values"),
        ("forecast/ash", SERIES | {"values": [0] * 120_001}, "more than 120,000"),
    ],
    ids=["bytes", "values", "series"],
)
def test_a_message_beyond_a_limit_is_listed_with_that_limit(bench, topic, payload, reason):
    bench.hear(topic, payload)
    (rejected,) = bench.ledger.rejected_messages()
    assert reason in rejected.rejected and 0 < len(rejected.payload) <= payloads.LARGEST_BYTES


@pytest.mark.parametrize(
    ("topic", "payload", "kind"),
    [("forecast/ash", SERIES | {"minutes": 600}, SeriesReceived), ("session/ash-ev", STAY, SessionReceived)],
)
def test_a_flood_about_one_day_leaves_dispatch_a_bounded_number_of_records(bench, topic, payload, kind):
    bench.intake.store(burst(bench, topic, [payload] * 2500))
    taken = len(bench.records(kind))
    assert 1990 < taken <= 2000 and reasons(bench) == [rate_limits.TOO_MANY_RECORDS] * (2500 - taken)
    bench.hear("forecast/birch", SERIES)
    bench.clock.instant += 60
    bench.hear(topic, payload)
    assert bench.intake.rejected == 2500 - taken


@pytest.fixture
def tight(tmp_path, monkeypatch):
    monkeypatch.setattr(rate_limits, "BURST", 10)
    return Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS)


def test_a_flood_of_readings_is_kept_raw_and_costs_only_its_own_topic_for_a_while(tight):
    tight.intake.store(burst(tight, "meter/ash", [SOUND] * 12) + burst(tight, "meter/m-77", [SOUND]))
    tight.clock.instant += 1
    tight.hear("meter/ash", SOUND)
    rejected = [(m.topic, json.loads(m.payload), m.rejected) for m in tight.ledger.rejected_messages()]
    assert rejected == [("commonwatt/elm/meter/ash", SOUND, rate_limits.TOO_OFTEN)] * 2


def test_readings_of_the_last_day_have_a_lower_limit_than_a_backfill(tmp_path, monkeypatch):
    monkeypatch.setattr(rate_limits, "RECENT_BURST", 10)
    bench = Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS)
    bench.intake.store(burst(bench, "meter/ash", [SOUND | {"start": iso(FIRST)}] * 20 + [SOUND] * 12))
    assert reasons(bench) == [rate_limits.TOO_DENSE] * 2


def test_a_device_may_report_at_any_rate_unless_its_counts_defeat_the_thinning(tmp_path, monkeypatch):
    monkeypatch.setattr(rate_limits, "BURST", 10)
    wired = Wired(tmp_path, import_total={"unit": "kWh"})
    for n in range(50):
        wired.hear(0, {"": 100 + n})
    wired.hear(1, {"": 200})
    assert not wired.faults()
    for n in range(50):
        wired.hear(2 + n / 100, {"": 100 - n})
    assert set(wired.faults()) == {rate_limits.TOO_OFTEN}


def test_a_batch_that_the_ledger_refused_is_not_paid_for_twice(tight, monkeypatch):
    batch = burst(tight, "meter/ash", [SOUND] * 8)
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr(tight.ledger, "store", lambda *_, **__: 1 / 0)
        tight.intake.store(batch)
    tight.intake.store(batch)
    assert (tight.intake.stored, tight.intake.rejected) == (8, 0)


def test_a_clock_that_is_set_back_makes_no_gateway_a_flooder(tight):
    tight.hear("meter/ash", SOUND)
    for step in (60, 7200):
        tight.clock.instant -= step
        tight.hear("meter/ash", SOUND)
    assert not reasons(tight)


def test_a_repeat_does_not_undo_a_correction_in_the_same_batch(bench):
    first = burst(bench, "meter/ash", [SOUND, SOUND | {"import_kwh": 0.5}])
    bench.intake.store(first + burst(bench, "meter/ash", [SOUND], redelivered=True))
    assert bench.facts("2025-06-04").energy.kw("ash")[0] == 2


def test_a_batch_of_repeats_is_checked_with_one_look_at_the_ledger(bench, monkeypatch):
    some = [SOUND | {"start": iso(FIRST + 900 * n)} for n in range(200)]
    bench.intake.store(burst(bench, "meter/ash", some[:150]))
    looks, readings = [], bench.ledger.readings
    monkeypatch.setattr(bench.ledger, "readings", lambda *asked: looks.append(asked) or readings(*asked))
    bench.intake.store(burst(bench, "meter/ash", some, redelivered=True))
    assert (len(looks), len(readings(["ash"], FIRST, FIRST + 900 * 200)["ash"])) == (1, 200)


def test_raw_messages_keep_within_their_room_and_junk_crowds_out_only_junk(bench, monkeypatch):
    monkeypatch.setattr("commonwatt_adapters.ledger.message_rows.ROWS_AT_ONCE", 7)
    bench.intake.store(burst(bench, "meter/ash", [SOUND | {"note": "x" * 10_000}] * 95))
    bench.intake.store(burst(bench, "meter/ash", [f"{n:01800}" for n in range(500)]))
    bench.intake.trim(1_000_000)
    assert [int(json.loads(m.payload)) for m in bench.ledger.rejected_messages()] == list(range(450, 500))
    assert bench.ledger.trim_messages(1_000_000) == 0 and bench.ledger.trim_messages(0) == 88 + 50
    assert bench.facts("2025-06-04").energy.kw("ash")[0] == 1
