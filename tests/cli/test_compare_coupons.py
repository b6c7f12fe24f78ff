import json
from pathlib import Path

from pytest import approx

from tests.builders import description


def street(wind_kwh):
    """Simulated. Ash draws 10 kW. A unit at 0.30 is all there is, besides the wind that blows until noon."""
    supply = [{"id": "chp", "kind": "thermal", "max_kw": 50, "cost_per_kwh": 0.3, "must_run": True}]
    elm = description(
        mechanism={"kind": "coupon", "grid": None}, supply=[*supply, {"id": "mill", "kind": "wind"}]
    )
    Path("elm.yaml").write_text(json.dumps(elm | {"members": [{"id": "ash"}]}))
    rows = [
        f"2025-06-{day:02}T{hour:02}:00,ash,10,0\n"
        f"2025-06-{day:02}T{hour:02}:00,mill,0,{wind_kwh(day) * (hour < 12)}\n"
        for day in range(1, 12)
        for hour in range(24)
    ]
    Path("meters.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(rows))


def schemes(run):
    return json.loads(run("compare elm.yaml meters.csv --from 2025-06-11 --workers 1 --json"))["schemes"]


def test_every_row_can_be_checked_by_hand(run):
    """The cap takes 75 % off the price of the windy morning, which raises demand by 15 %."""
    street(lambda day: 20)
    flat, coupons, real_time = schemes(run).values()
    rows = ["min_demand_kw", "max_demand_kw", "wind_curtailed_kwh", "smoothing_kw", "generation_cost"]
    assert [flat[row] for row in rows] == approx([10, 10, 120, 10 / 96, 36])
    assert [coupons[row] for row in rows] == approx([10, 11.5, 102, 10 / 96, 36])
    assert (flat["consumers_expense"], flat["operator_margin"]) == approx((72, 36))
    assert (coupons["electricity_fee"], coupons["coupon_points"]) == approx((77.4, 138 * 22.5))
    assert (coupons["consumers_expense"], coupons["operator_margin"]) == approx((46.35, 10.35))
    assert (real_time["electricity_fee"], real_time["coupon_points"]) == approx((46.35, 0))


def test_coupons_stay_when_the_wind_does_not_come_and_real_time_prices_do_not(run):
    street(lambda day: 20 * (day < 11))
    flat, coupons, real_time = schemes(run).values()
    assert coupons["generation_cost"] == approx(77.4)
    assert flat["generation_cost"] == real_time["generation_cost"] == approx(72)
    assert "Operator's margin" in run("compare elm.yaml meters.csv --from 2025-06-11 --workers 1")
    assert Path("comparison.html").read_text().count("Plotly.newPlot(document") == 5


def test_days_that_a_test_system_lacks_are_named(run, shared):
    street(lambda day: 0)
    said = run(f"compare elm.yaml {shared}/data/rts-gmlc --from 2020-01-30 --to 2020-02-02", fails=True)
    assert "no data for 2020-02-01" in said
