import math
from unittest.mock import Mock

import numpy as np
import pytest
from structlog.testing import capture_logs

from commonwatt.in_force import fixed
from commonwatt.metering.readings import readings
from commonwatt.operations.records import BidReceived, SeriesReceived, SessionReceived
from commonwatt.operations.review.holds import still_held
from commonwatt.operations.review.tenancy import list_tenancies
from commonwatt.settings import Settings
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.storing import Storing
from tests.builders import description
from tests.operations.review.flats import HANDOVER, Flats

JUNE = "2025-06-01", "2025-07-01"
CAR = {"id": "car", "kind": "ev", "capacity_kwh": 50, "charge_kw": 11}


@pytest.mark.parametrize("members", [HANDOVER, HANDOVER[1:], [{"id": "birch", "meter": "flat"}]])
def test_a_new_tenant_cannot_rewrite_the_last_ones_closed_month(flat, members):
    flat.file("flat", "2025-06-01", [1] * 700)
    flat.close("2025-06")
    flat.restart("2025-07-11 12:00", members=members)
    with capture_logs() as logs:
        flat.send("flat", "2025-06-01", [10] * 720 + [2] * 24)
    assert flat.held() == [("before_tenancy", 720)]
    assert (flat.kwh("flat", *JUNE), flat.kwh("flat", "2025-07-01", "2025-07-02")) == (700, 48)
    assert [(each["name"], each["reason"]) for each in logs] == [("flat", "before_tenancy")]


def test_a_move_and_an_assets_meter_have_tenancies_too(flat):
    flat.send("birch-pv", "2025-06-30 23:00", [1, 1], key="export_kwh")
    members = [
        {"id": "ash", "meter": "a", "moves": [{"from": "2025-07-01", "meter": "b"}]},
        {"id": "birch", "meter": "b", "moves": [{"from": "2025-07-01", "meter": "c"}]},
    ]
    flat.restart("2025-07-10 12:00", members=members)
    for meter in "abc":
        flat.send(meter, "2025-06-20", [1])
    assert [entry.record.name for entry in still_held(flat.ledger)] == ["birch-pv", "b"]


def test_history_that_is_on_nobodys_bill_is_plain_backfill(tmp_path):
    members = [{"id": "ash", "joined": "2025-06-15"}, {"id": "birch", "joined": "2025-06-15"}]
    home = Flats(tmp_path, "2025-07-10 12:00", members=members)
    home.send("ash", "2025-06-20", [1] * 24)
    home.close("2025-06")
    home.send("ash", "2025-05-01", [1] * 24 * 50)
    home.count("birch", "2025-05-01", range(24 * 60))
    assert home.held() == [] and home.kwh("ash", "2025-05-01", "2025-07-01") == 24 * 51


@pytest.mark.parametrize(
    ("now", "kwh", "is_held"),
    [("00:00:05", 1, False), ("01:30", 1, False), ("00:01", 40, True), ("09:00", 1, True)],
)
@pytest.mark.parametrize("registers", [False, True])
def test_the_last_tenants_last_reading_may_come_just_after_midnight(flat, registers, now, kwh, is_held):
    flat.at("2025-06-30 23:01")
    if registers:
        flat.count("flat", "2025-06-30", range(100, 124))
    else:
        flat.send("flat", "2025-06-30", [1] * 23)
    flat.at(f"2025-07-01 {now}")
    if registers:
        flat.count("flat", "2025-07-01", [123 + kwh])
    else:
        flat.send("flat", "2025-06-30 23:00", [kwh])
    assert (bool(flat.held()), flat.kwh("flat", *JUNE)) == (is_held, 23 if is_held else 24)


def test_just_after_midnight_the_last_tenants_readings_cannot_be_replaced(flat):
    flat.at("2025-06-30 23:59")
    flat.send("flat", "2025-06-30", [1] * 24)
    flat.at("2025-07-01 00:05")
    flat.send("flat", "2025-06-30 23:00", [2])
    assert flat.held() == [("before_tenancy", 1)]


def test_a_register_that_bridges_into_the_last_tenancy_is_held_and_later_ones_count(flat):
    flat.at("2025-06-20 12:00")
    flat.count("flat", "2025-06-20", [100, 101])
    for hour in range(4):
        flat.at(f"2025-07-10 1{hour}:00")
        flat.count("flat", f"2025-07-10 1{hour}:00", [5000 + hour])
    assert flat.held() == [("before_tenancy", 1)]
    assert (flat.kwh("flat", *JUNE), flat.kwh("flat", "2025-07-01", "2025-07-11")) == (1, 3)


def test_a_sample_does_not_hide_the_count_that_a_register_bridges_to(flat):
    flat.at("2025-06-20 12:00")
    flat.count("flat", "2025-06-20", [100, 101])
    flat.restart("2025-07-10 12:00", members=HANDOVER)
    flat.hear("meter/flat", {"time": flat.iso("2025-07-10 03:00"), "power_kw": 1})
    flat.restart("2025-07-10 12:00", members=HANDOVER)
    flat.count("flat", "2025-07-10 12:00", [5000])
    assert flat.held() == [("before_tenancy", 1)]


def test_of_a_list_of_registers_across_the_handover_the_new_tenants_part_counts(flat):
    flat.count("flat", "2025-06-30", range(100, 149))
    assert flat.held() == [("before_tenancy", 24)]
    assert (flat.kwh("flat", *JUNE), flat.kwh("flat", "2025-07-01", "2025-07-02")) == (0, 24)


def test_a_part_of_ingest_with_an_older_configuration_knows_the_services_tenancies(flat):
    list_tenancies(flat.settings, flat.ledger, int(flat.clock.now()))
    older = Settings.model_validate(description(mechanism={"kind": "sharing"}))
    flat.intake = Intake(fixed(older), flat.ledger, process="part 1", more_meters=["flat"])
    flat.send("flat", "2025-06-30 23:00", [1, 1])
    assert flat.held() == [("before_tenancy", 1)]


def test_a_gateway_does_not_overrule_a_file_but_may_repeat_it_and_go_on(home):
    home.send("ash", "2025-07-09", [0.5])
    home.file("ash", "2025-07-09", [1] * 34)
    home.send("ash", "2025-07-09", [0.5, 1, 1.001])
    assert home.held() == []
    home.send("ash", "2025-07-10 09:00", [0.9, 3])
    assert home.held() == [("overrules_file", 1)]
    assert home.kwh("ash", "2025-07-09", "2025-07-11") == pytest.approx(37.001)


def test_registers_do_not_outrank_a_file(home):
    home.file("ash", "2025-07-02", [1] * 24)
    home.count("ash", "2025-07-01", [100 + n / 2 for n in range(73)])
    assert [reason for reason, _ in home.held()] == ["overrules_file"]
    assert [home.kwh("ash", f"2025-07-0{d}", f"2025-07-0{d + 1}") for d in (1, 2, 3)] == [12, 24, 12]


def test_a_live_register_does_not_flatten_the_file_that_filled_its_outage(home):
    home.at("2025-07-01 00:00")
    home.count("ash", "2025-07-01", [100])
    home.at("2025-07-03 00:00")
    home.file("ash", "2025-07-01", [2] * 24 + [0] * 24)
    for hour in range(3):
        home.count("ash", f"2025-07-03 0{hour}:00", [148 + hour])
    assert home.held() == [("overrules_file", 1)]
    assert [home.kwh("ash", f"2025-07-0{d}", f"2025-07-0{d + 1}") for d in (1, 2, 3)] == [48, 0, 2]


def test_registers_that_a_file_has_overruled_may_come_again(home):
    home.count("ash", "2025-07-01", range(100, 173))
    home.file("ash", "2025-07-02", [2] * 24)
    home.count("ash", "2025-07-01", range(100, 175))
    assert home.held() == [] and home.kwh("ash", "2025-07-01", "2025-07-05") == 98


@pytest.mark.parametrize(
    ("start", "kwh", "key", "held"),
    [
        ("2025-07-02 05:00", [2], "import_kwh", 0),
        ("2025-07-02 05:00", [9], "import_kwh", 1),
        ("2025-07-02", [0] * 12 + [2] * 12, "import_kwh", 24),
        ("2025-07-02 12:00", [9], "export_kwh", 1),
        ("2025-07-02", [1] * 23 + [9] + [9] * 24, "import_kwh", 1),
    ],
)
def test_a_past_day_may_be_corrected_a_little_and_not_by_much(home, start, kwh, key, held):
    home.at("2025-07-03 00:00")
    home.send("ash", "2025-07-02", [1] * 24)
    home.at("2025-07-10 12:00")
    home.send("ash", start, kwh, key=key)
    assert home.held() == [("changes_past", held)] * bool(held)


def test_small_steps_add_up_within_a_day_and_within_a_month(home):
    home.send("ash", "2025-06-01", [1] * 720)
    for hour in range(24):
        home.send("ash", f"2025-06-01 {hour:02}:00", [0])
    assert home.kwh("ash", *JUNE) == 720 - 4
    for day in range(2, 31):
        home.send("ash", f"2025-06-{day:02}", [0] * 4)
    assert home.kwh("ash", *JUNE) == 720 - 36


def test_registers_laid_over_intervals_are_held_unless_they_agree(home):
    home.send("ash", "2025-07-01", [1] * 72)
    home.count("ash", "2025-07-01", range(100, 125))
    assert home.held() == []
    for hour in range(1, 24):
        home.count("ash", f"2025-07-02 {hour:02}:00", [124])
    assert home.held() and home.kwh("ash", "2025-07-02", "2025-07-03") == 24 - 4


def test_rewritten_registers_are_held_and_the_counts_after_them_go_on(home):
    home.count("ash", "2025-07-01", range(100, 173))
    home.count("ash", "2025-07-02", [124, *range(225, 283)])
    assert {reason for reason, _ in home.held()} == {"changes_past"}
    assert home.kwh("ash", "2025-07-01", "2025-07-04") == 72
    assert home.kwh("ash", "2025-07-04 01:00", "2025-07-05") == 9


def test_a_low_count_does_not_turn_measured_days_into_a_glitch(home):
    for day, count in enumerate([100, 110, 150, 160, 170, 111, 121], start=1):
        home.at(f"2025-07-0{day}")
        home.count("ash", f"2025-07-0{day}", [count])
    assert home.held() == [("changes_past", 1)] and home.kwh("ash", "2025-07-01", "2025-07-08") == 80


def test_backfill_under_a_register_that_bridged_the_gap_just_works(home):
    home.count("ash", "2025-07-01", [100])
    home.count("ash", "2025-07-05", [196])
    home.count("ash", "2025-07-01", [100 + min(4 * n, 96) for n in range(96)])
    assert home.held() == [] and home.kwh("ash", "2025-07-01", "2025-07-02") == 96


def test_each_direction_may_be_backfilled_by_itself(home):
    for key in ("import_kwh", "export_kwh"):
        home.send("ash", "2025-07-01", [1] * 48, key=key)
    assert home.held() == []


def test_a_meter_may_send_intervals_and_a_daily_count(home):
    for day in range(1, 5):
        home.at(f"2025-07-0{day + 1} 00:00:05")
        home.send("ash", f"2025-07-0{day}", [0] * 12 + [2] * 12)
        home.count("ash", f"2025-07-0{day + 1}", [24 * day])
    assert home.held() == []


@pytest.mark.parametrize(("days", "sent_at"), [(1, "00:01"), (1, "06:00"), (3, "00:01"), (10, "00:01")])
def test_counts_that_confirm_the_intervals_are_not_held(home, days, sent_at):
    day_kwh = [0.1] * 12 + [1.2] * 12
    home.at("2025-07-01 00:00")
    home.count("ash", "2025-07-01", [100])
    for day in range(1, 11):
        home.at(f"2025-07-{day + 1:02} 00:00:05")
        home.send("ash", f"2025-07-{day:02}", day_kwh)
        if day % days == 0:
            home.at(f"2025-07-{day + 1:02} {sent_at}")
            home.count("ash", f"2025-07-{day + 1:02}", [100 + int(day * sum(day_kwh))])
    assert home.held() == []
    assert home.kwh("ash", "2025-07-01", "2025-07-11") == pytest.approx(156, abs=1)
    for morning in ("2025-07-02", "2025-07-09"):
        assert home.kwh("ash", morning, f"{morning} 12:00") == pytest.approx(1.2)


@pytest.mark.parametrize(("count", "hours"), [(170, 72), (174, 72), (172, 60)])
def test_a_count_that_tells_more_than_the_intervals_is_held(home, count, hours):
    home.count("ash", "2025-07-01", [100])
    home.send("ash", "2025-07-01", (([2] * 12 + [0] * 12) * 3)[:hours])
    home.count("ash", "2025-07-04", [count])
    assert home.held() == [("changes_past", 1)]


def test_a_spike_may_be_put_right(home):
    home.send("ash", "2025-07-01", [1] * 12 + [4000] + [1] * 11)
    home.send("ash", "2025-07-01 12:00", [1])
    assert home.held() == [] and home.kwh("ash", "2025-07-01", "2025-07-02") == 24


def test_what_comes_again_is_not_held_twice(flat):
    for flags in ({}, {}, {"redelivered": True}):
        flat.send("flat", "2025-06-01", [1] * 5, **flags)
        flat.restart("2025-07-10 12:00", members=HANDOVER)
    flat.send("flat", "2025-06-01", [1] * 6)
    assert flat.held() == [("before_tenancy", 5), ("before_tenancy", 1)]


def test_a_clock_that_is_behind_does_not_open_a_closed_month(home):
    home.send("ash", "2025-06-30", [1] * 24)
    home.close("2025-06")
    home.at("2025-06-30 12:00")
    home.send("ash", "2025-06-30", [9] * 12)
    assert home.held() == [("changes_past", 12)]


def test_a_past_days_charge_is_not_rewritten(home):
    for soc in (0.5, 0.55, 0.65):
        home.hear("meter/ash", {"time": home.iso("2025-07-01"), "soc": soc})
    assert home.held() == [("changes_past", 1)]


def test_sessions_forecasts_and_bids_from_before_the_tenancy_are_held(tmp_path):
    members = [HANDOVER[0], HANDOVER[1] | {"assets": [CAR]}]
    flat = Flats(tmp_path, "2025-07-01 06:00", members=members, mechanism={"kind": "dynamic_nem"})
    curve = [{"price": 0.05, "kw": 3}, {"price": 0.3, "kw": 1}]
    for _ in range(2):
        flat.series("forecast/birch", "2025-06-30 22:00", [1, 2, 3])
        flat.hear("bid/birch", {"start": flat.iso("2025-06-30 22:00"), "minutes": 60, "curve": curve})
        flat.hear(
            "session/car",
            {"arrival": flat.iso("2025-06-30 18:00"), "departure": flat.iso("2025-07-01 08:00")},
        )
    held = [entry.record.message for entry in still_held(flat.ledger)]
    assert [type(each) for each in held] == [SeriesReceived, BidReceived, SessionReceived]
    assert (held[0].values.tolist(), flat.records(SeriesReceived)[0].values.tolist()) == ([1, 2], [3])
    assert flat.records(BidReceived) == []
    assert {each.start for each in flat.records(SessionReceived)} == {flat.instant("2025-07-01")}


def test_a_stay_may_be_corrected_the_next_day_and_not_a_week_later(tmp_path):
    home = Flats(tmp_path, "2025-07-02 12:00", members=[{"id": "ash", "assets": [CAR]}])
    for now, left in (
        ("07-02 12:00", "08:00"),
        ("07-02 13:00", "07:00"),
        ("07-09", "07:00"),
        ("07-09", "01:00"),
    ):
        home.at(f"2025-{now}")
        home.hear(
            "session/car",
            {"arrival": home.iso("2025-07-01 18:00"), "departure": home.iso(f"2025-07-02 {left}")},
        )
    assert (home.held(), len(home.records(SessionReceived))) == ([("changes_past", 0)], 3)


@pytest.mark.parametrize("registers", [False, True])
def test_live_readings_and_a_backlog_read_nothing_from_the_ledger(home, monkeypatch, registers):
    def send(slot):
        start = home.instant("2025-07-08") + 900 * slot
        one = readings(start, 0, 10**9 + 10**5 * slot) if registers else readings(start, 900, 10**5)
        storing.store({"ash": one, "birch": one}, (), (), home.clock.now())

    for slot in range(2):
        storing = Storing(home.settings, home.ledger)
        send(slot)
    with monkeypatch.context() as patch:
        for name in ("readings", "extract", "find"):
            patch.setattr(home.ledger, name, Mock(side_effect=AssertionError))
        for slot in range(2, 241):
            send(slot)
    assert home.kwh("ash", "2025-07-08", "2025-07-10") == pytest.approx(19.2)


def test_a_batch_that_could_not_be_stored_is_judged_afresh(flat, monkeypatch):
    storing, batch = (
        Storing(flat.settings, flat.ledger),
        {"flat": readings(flat.instant("2025-06-01"), 900, 1)},
    )
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(flat.ledger, "store", Mock(side_effect=OSError))
        storing.store(batch, (), (), flat.clock.now())
    storing.store(batch, (), (), math.inf)
    assert flat.held() == [("before_tenancy", 1)]


@pytest.mark.parametrize("seed", range(3))
def test_whatever_is_sent_the_last_tenancy_and_a_file_stay_and_a_past_day_hardly_moves(flat, seed):
    random = np.random.default_rng(seed)
    flat.at("2025-06-30 23:00")
    flat.count("flat", "2025-06-28", range(1000, 1072 - seed % 2 * 30))
    flat.at("2025-07-04 00:00")
    flat.file("flat", "2025-07-02", [1] * 24)
    flat.send("flat", "2025-07-03", [1] * 24)
    flat.at("2025-07-05 12:00")
    before = flat.kwh("flat", *JUNE)
    for _ in range(25):
        day = random.choice(["06-28", "06-30", "07-01", "07-02", "07-03", "07-04"])
        start = f"2025-{day} {random.integers(24):02}:00"
        kwh, minutes = (
            random.choice([0, 0.5, 1, 3], random.choice([1, 2, 12])),
            int(random.choice([15, 60, 180])),
        )
        if random.integers(2):
            flat.send("flat", start, kwh.tolist(), minutes)
        else:
            flat.count("flat", start, (random.choice([0, 1050, 1100, 9000]) + kwh.cumsum()).tolist(), minutes)
        assert (flat.kwh("flat", *JUNE), flat.kwh("flat", "2025-07-02", "2025-07-03")) == (before, 24)
        assert abs(flat.kwh("flat", "2025-07-03", "2025-07-04") - 24) <= 4.81


def test_readings_that_waited_for_the_clock_are_judged_like_any_others(flat):
    flat.file("flat", "2025-06-01", [1] * 24)
    flat.restart("1970-01-02", members=HANDOVER)
    flat.send("flat", "2025-06-01", [10] * 24)
    flat.count("flat", "2025-06-30 23:00", [100, 101, 103])
    flat.at("2025-07-10 12:00")
    flat.intake.store_held(flat.clock.now())
    assert flat.held() == [("before_tenancy", 25)]
    assert (flat.kwh("flat", *JUNE), flat.kwh("flat", "2025-07-01", "2025-07-02")) == (24, 2)


def test_a_spike_that_no_bill_believes_does_not_make_a_rewrite_look_small(tmp_path):
    bench = Flats(tmp_path, "2025-06-11 00:00", members=[{"id": "ash"}])
    bench.send("ash", "2025-06-10 00:00", [0.5] * 23 + [5000])
    bench.at("2025-06-20 12:00")
    bench.send("ash", "2025-06-10 00:00", [5] * 12)
    assert bench.held() == [("changes_past", 12)]
