from datetime import date

import pytest

from commonwatt.markets.coupon import CouponMarket
from commonwatt.operations.records import Missed, PlanDrafted, PlanPublished
from tests.bench import Bench

COUPON = {"kind": "coupon"}


def days(bench):
    return [plan.day.day for plan in bench.records(PlanPublished)]


def test_today_is_planned_at_once_and_tomorrow_at_the_gate_and_only_once(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 15:45")
    bench.tick("2025-06-04 15:45")
    assert days(bench) == [4]
    bench.tick("2025-06-04 16:00")
    bench.restart("2025-06-04 16:05")
    bench.run("2025-06-04 16:15", "2025-06-04 16:30")
    assert days(bench) == [4, 5]


def test_a_first_day_is_planned_from_a_standard_profile_and_says_so(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 00:00", members=[{"id": "ash", "kwh_per_day": 12}])
    bench.tick("2025-06-04 00:00")
    (plan,) = bench.records(PlanPublished)
    assert plan.forecast_kw["ash"].sum() / 4 == pytest.approx(12)
    assert "standard profile" in plan.outcome.notes[-1]


def test_a_forecast_that_arrived_is_used_and_otherwise_one_from_the_meters(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 16:00")
    for day in range(1, 32):
        kw = 9 if date(2025, 5, day).weekday() >= 5 else 2
        for member in ("ash", "birch"):
            bench.meter(member, f"2025-05-{day:02}", import_kwh=24 * kw, minutes=24 * 60)
    bench.series("forecast/birch", "2025-06-05 00:00", [5] * 12)
    bench.tick("2025-06-04 16:00")
    plan = bench.records(PlanPublished)[-1]
    assert plan.forecast_kw["ash"].mean() == pytest.approx(2, abs=0.01)
    assert plan.forecast_kw["birch"].tolist() == [5] * 48 + plan.forecast_kw["ash"][48:].tolist()
    assert plan.outcome.notes == ()


def test_a_forecast_before_the_gate_replans_and_one_after_it_changes_no_published_price(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 15:30", tariff={"import_price": {"price": 0.3, "feed": True}})
    for now, price in (("15:30", 0.1), ("15:45", 0.2), ("16:00", 0.4), ("16:15", 0.5)):
        bench.series("signal/import_price", "2025-06-05 00:00", [price] * 24)
        bench.tick(f"2025-06-04 {now}")
    assert [draft.announcement.price[0] for draft in bench.records(PlanDrafted)] == pytest.approx([0.1, 0.2])
    assert [plan.announcement.price[-1] for plan in bench.records(PlanPublished)] == pytest.approx([0.3, 0.4])


@pytest.mark.parametrize("gate", ["00:00", "02:30"])
@pytest.mark.parametrize("eve", ["2025-03-29", "2025-10-25"])
def test_a_gate_that_the_clock_skips_or_repeats_plans_each_day_once(tmp_path, gate, eve):
    bench = Bench(tmp_path, f"{eve} 23:45", mechanism=COUPON, timetable={"plan_at": gate})
    for slot in range(18):
        bench.tick(bench.instant(f"{eve} 23:45") + 900 * slot)
    first = int(eve[-2:])
    assert days(bench) == [first, first + 1, first + 2]


def test_after_downtime_only_what_is_still_useful_is_planned_and_the_rest_is_recorded(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00")
    bench.tick("2025-06-04 12:00")
    bench.restart("2025-06-08 17:00")
    bench.tick("2025-06-08 17:00")
    assert days(bench) == [4, 8, 9]
    assert [(missed.job, missed.start, missed.end) for missed in bench.records(Missed)] == [
        ("day_ahead", bench.instant("2025-06-05 00:00"), bench.instant("2025-06-08 00:00")),
        ("dispatch", bench.instant("2025-06-04 12:15"), bench.instant("2025-06-08 17:00")),
    ]


def test_a_solver_that_fails_leaves_a_degraded_plan_that_says_why(tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(CouponMarket, "plan", fail)
    bench = Bench(tmp_path, "2025-06-04 12:00", mechanism=COUPON)
    bench.tick("2025-06-04 12:00")
    (plan,) = bench.records(PlanPublished)
    assert plan.outcome.status == "degraded" and "out of memory" in plan.outcome.notes[0]
    assert not plan.announcement.coupons.any()


def test_a_unit_finishes_its_least_time_up_across_midnight_and_a_restart(tmp_path):
    late = {"price": 0.1, "periods": [{"from": "23:00", "to": "24:00", "price": 9, "days": ["wed"]}]}
    elm = {
        "mechanism": COUPON | {"grid": {"import_price": late}},
        "supply": [
            {"id": "chp", "kind": "thermal", "min_kw": 1, "max_kw": 5, "cost_per_kwh": 0.2, "min_up_hours": 3}
        ],
    }
    bench = Bench(tmp_path, "2025-06-04 12:00", **elm)
    bench.tick("2025-06-04 12:00")
    bench.restart("2025-06-04 16:00", **elm)
    bench.tick("2025-06-04 16:00")
    wednesday, thursday = (plan.plan.fields["on"]["chp"] for plan in bench.records(PlanPublished))
    assert wednesday[-5:] == [False] + [True] * 4 and thursday[:9] == [True] * 8 + [False]


@pytest.mark.parametrize(("day", "planned"), [("2025-03-30", [30, 31]), ("2025-10-26", [26, 27])])
def test_the_gate_keeps_to_the_wall_clock_on_a_day_of_23_or_25_hours(tmp_path, day, planned):
    bench = Bench(tmp_path, f"{day} 15:45")
    bench.tick(f"{day} 15:45")
    assert days(bench) == planned[:1]
    bench.tick(f"{day} 16:00")
    assert days(bench) == planned


def test_a_draft_and_a_plan_on_the_fallback_price_are_degraded_and_say_so(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00", tariff={"import_price": {"price": 0.25, "feed": True}})
    bench.series("signal/import_price", "2025-06-04 00:00", [0.34] * 42)
    bench.tick("2025-06-04 12:00")
    bench.tick("2025-06-04 16:00")
    (today, tomorrow), (draft,) = bench.records(PlanPublished), bench.records(PlanDrafted)
    assert [each.outcome.status for each in (today, draft, tomorrow)] == ["optimal", "degraded", "degraded"]
    assert "6 h of" in tomorrow.outcome.notes[0] and draft.outcome.notes[0] == tomorrow.outcome.notes[0]
    assert tomorrow.plan.fields["status"] == "optimal"
