import pytest

from commonwatt.markets.coupon import CouponMarket
from commonwatt.operations.records import AccountsUpdated, Dispatched, PlanPublished
from commonwatt_adapters.outputs.mqtt.outgoing import announce
from tests.bench import Bench

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}


@pytest.mark.parametrize("kind", ["coupon", "directrix", "shared_storage", "sharing"])
@pytest.mark.parametrize(
    ("zone", "day", "slots"),
    [
        ("Europe/Vienna", "2025-03-30", 92),
        ("Europe/Vienna", "2025-10-26", 100),
        ("Australia/Sydney", "2025-04-06", 100),
        ("America/Santiago", "2025-09-07", 92),
    ],
)
def test_a_day_on_which_the_clocks_change_is_planned_dispatched_and_billed(tmp_path, kind, zone, day, slots):
    mechanism = {"kind": kind} | (
        {"directrix": [1] * 24, "incentive_per_kwh": 0} if kind == "directrix" else {}
    )
    identity = {"id": "elm", "timezone": zone, "currency": "EUR"}
    members = [{"id": "ash", "assets": [BATTERY]}]
    bench = Bench(tmp_path, f"{day} 01:00", community=identity, mechanism=mechanism, members=members)
    today = bench.facts(f"{day} 12:00").day
    for slot in (0, 8, 12, slots - 1):
        bench.tick(today.instant(slot))
    bench.hear("meter/ash", {"start": bench.iso(f"{day} 00:00"), "minutes": 15 * slots, "import_kwh": slots})
    assert len(bench.records(PlanPublished)[0].announcement.price) == slots
    assert [today.slot(each.start) for each in bench.records(Dispatched)] == [0, 8, 12, slots - 1]
    assert bench.totals(day[:7]) == {"ash": 30 * slots}


def test_each_quarter_hour_is_dispatched_once_across_a_restart_and_a_clock_set_back(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00")
    bench.run("2025-06-04 12:00", "2025-06-04 12:30")
    bench.restart("2025-06-04 12:16")
    bench.run("2025-06-04 12:16", "2025-06-04 12:46")
    starts = [each.start - bench.instant("2025-06-04 12:00") for each in bench.records(Dispatched)]
    assert starts == [0, 900, 1800, 2700]


def test_the_running_account_has_the_month_so_far(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00")
    bench.meter("ash", "2025-05-31 23:45", import_kwh=7)
    bench.meter("ash", "2025-06-01 00:00", import_kwh=10)
    bench.tick("2025-06-04 12:00")
    bench.meter("ash", "2025-06-04 12:00", import_kwh=1)
    bench.tick("2025-06-04 12:15")
    assert [each.statement.members["ash"].total for each in bench.records(AccountsUpdated)] == [300, 330]


def test_a_silent_meter_is_listed_by_its_own_age_and_blocks_nothing(tmp_path):
    members = [{"id": "ash"}, {"id": "birch", "max_age_minutes": 600}, {"id": "cedar"}]
    bench = Bench(tmp_path, "2025-06-04 12:00", members=members)
    bench.meter("ash", "2025-06-04 08:00", 1)
    bench.meter("birch", "2025-06-04 08:00", 1)
    bench.tick("2025-06-04 12:00")
    assert bench.records(Dispatched)[0].silent == ("ash", "cedar")


@pytest.mark.parametrize("kind", ["coupon", "sharing"])
def test_members_and_assets_can_change_in_the_middle_of_a_planned_day(tmp_path, kind):
    before = [{"id": "ash", "assets": [BATTERY]}, {"id": "birch", "assets": [{"kind": "pv", "peak_kw": 3}]}]
    bench = Bench(tmp_path, "2025-06-04 12:00", mechanism={"kind": kind}, members=before)
    bench.tick("2025-06-04 12:00")
    after = [{"id": "ash"}, {"id": "cedar", "assets": [BATTERY]}]
    bench.restart("2025-06-04 12:15", mechanism={"kind": kind}, members=after)
    bench.meter("cedar", "2025-06-04 12:00", 1)
    bench.tick("2025-06-04 12:15")
    dispatch = bench.records(Dispatched)[-1].dispatch
    assert "ash-battery" not in dispatch.orders and set(dispatch.net_kw) == {"ash", "cedar"}
    assert bench.totals("2025-06") == {"ash": 0, "cedar": 30}


def test_a_day_that_was_published_under_another_market_is_finished_under_it(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00", mechanism={"kind": "coupon"})
    bench.tick("2025-06-04 12:00")
    bench.restart("2025-06-04 23:45")
    bench.run("2025-06-04 23:45", "2025-06-05 00:00")
    assert [each.coupon is not None for each in bench.records(Dispatched)] == [True, True, False]


def test_a_job_that_fails_stops_no_other_and_is_tried_again(tmp_path, monkeypatch):
    bench = Bench(tmp_path, "2025-06-04 12:01", mechanism={"kind": "coupon"})
    with monkeypatch.context() as patch:
        patch.setattr(CouponMarket, "dispatcher", lambda *_: 1 / 0)
        bench.daemon.tick()
    assert (bench.daemon.failures, len(bench.records(Dispatched)), len(bench.records(AccountsUpdated))) == (
        1,
        0,
        1,
    )
    bench.clock.instant += 61
    bench.daemon.tick()
    assert len(bench.records(Dispatched)) == 1


def test_a_large_community_is_dispatched_on_the_forecast_of_its_gate(tmp_path, monkeypatch):
    monkeypatch.setattr("commonwatt.operations.intraday.LARGE_COMMUNITY_METERS", 1)
    bench = Bench(tmp_path, "2025-06-03 16:00")
    for hour in range(24):
        bench.meter("ash", f"2025-06-02 {hour:02}:00", import_kwh=2, minutes=60)
    bench.tick("2025-06-03 16:00")
    bench.meter("ash", "2025-06-03 20:00", import_kwh=9, minutes=60)
    bench.restart("2025-06-04 00:00", members=[{"id": "ash"}, {"id": "cedar"}])
    bench.tick("2025-06-04 00:00")
    assert bench.records(Dispatched)[-1].dispatch.net_kw == pytest.approx(
        {"ash": 2, "cedar": 0.249}, abs=0.001
    )


def test_a_set_point_is_valid_to_the_end_of_its_slot_also_as_the_clocks_go_back(tmp_path):
    bench = Bench(tmp_path, "2025-10-26 02:45")
    bench.tick("2025-10-26 02:50")
    said = dict(announce(bench.records(Dispatched)[-1], bench.settings))["member/ash/setpoint"]
    assert (said["start"], said["valid_until"]) == ("2025-10-26T02:45:00+02:00", "2025-10-26T02:00:00+01:00")


def test_a_billed_meter_that_gives_no_energy_is_silent_and_an_assets_is_not(tmp_path):
    members = [{"id": "ash", "assets": [BATTERY | {"meter": "cellar"}]}, {"id": "birch"}]
    supply = [{"id": "mill", "kind": "wind", "meter": "hill"}]
    bench = Bench(tmp_path, "2025-06-04 12:00", members=members, supply=supply, mechanism={"kind": "coupon"})
    for meter in ("ash", "cellar", "hill"):
        bench.hear(f"meter/{meter}", {"time": bench.iso("2025-06-04 11:59"), "power_kw": 1})
    bench.meter("birch", "2025-06-04 11:45", 1)
    bench.tick("2025-06-04 12:00")
    assert bench.records(Dispatched)[0].silent == ("ash", "hill")
