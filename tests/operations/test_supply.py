"""The coupon market's plant and network, from the configuration to set-points and bills."""

import pytest
from pydantic import ValidationError
from pytest import approx

from commonwatt.operations.records import Dispatched, PlanPublished
from commonwatt_adapters.outputs.mqtt.outgoing import announce
from tests.bench import Bench

CHP = {
    "id": "chp",
    "kind": "thermal",
    "max_kw": 10,
    "cost_per_kwh": 0.2,
    "must_run": True,
    "initially_on": True,
}
BUSES = [{"id": "hill", "zone": "up"}, {"id": "vale", "zone": "down"}]
LINE = {"id": "cable", "from_bus": "hill", "to_bus": "vale", "reactance": 1, "limit_kw": 3}


def started(tmp_path, now="2025-06-04 00:00", mechanism=None, **elm):
    """Ash and birch draw 4 kW each, today and tomorrow. Retail is 0.30, and the grid charges 0.40."""
    mechanism = {"kind": "coupon", "max_response": 0, "grid": {"import_price": 0.4}} | (mechanism or {})
    bench = Bench(tmp_path, now, mechanism=mechanism, **elm)
    for member in ("ash", "birch"):
        bench.series(f"forecast/{member}", "2025-06-04 00:00", [4] * 48)
    return bench


def last(bench):
    return bench.records(Dispatched)[-1].dispatch


def test_a_tripped_unit_is_made_up_for_stays_out_of_tomorrows_plan_and_changes_no_coupon(tmp_path):
    bench = started(
        tmp_path, mechanism={"max_response": 0.25}, supply=[CHP | {"min_kw": 2, "ramp_down_kw_per_hour": 1}]
    )
    bench.tick("2025-06-04 00:00")
    bench.hear("outage/chp", {"out": True, "until": bench.iso("2025-06-05 06:00")})
    bench.tick("2025-06-04 00:15")
    before, after = bench.records(Dispatched)
    assert before.dispatch.figures["grid_kw"] == approx(0) and after.coupon == approx(
        before.coupon
    ) == approx(10)
    assert (
        after.dispatch.orders["chp"].power_kw == 0
        and "chp is out of service." in after.dispatch.outcome.notes
    )
    assert after.dispatch.figures["grid_kw"] == approx(after.dispatch.figures["net_demand_kw"])
    bench.tick("2025-06-04 16:00")
    assert bench.records(PlanPublished)[-1].plan.fields["on"]["chp"][22:26] == [False, False, True, True]


def test_a_unit_that_is_announced_back_runs_again_and_an_island_without_it_is_short(tmp_path):
    bench = started(tmp_path, mechanism={"grid": None}, supply=[CHP])
    bench.tick("2025-06-04 00:00")
    bench.hear("outage/chp", {"out": True})
    bench.tick("2025-06-04 00:15")
    assert last(bench).outcome.status == "degraded"
    assert str(last(bench).outcome.shortfalls[0]) == "community misses supply by 8 kW in slot 1"
    bench.hear("outage/chp", {"out": False})
    bench.tick("2025-06-04 00:30")
    assert last(bench).orders["chp"].power_kw == approx(-8) and not last(bench).outcome.shortfalls


def test_dispatch_begins_to_ramp_before_the_wind_drops(tmp_path):
    supply = [CHP | {"ramp_up_kw_per_hour": 8}, {"id": "mill", "kind": "wind"}]
    bench = started(tmp_path, mechanism={"grid": None}, supply=supply)
    bench.series("forecast/mill", "2025-06-04 00:00", [9] * 24)
    bench.tick("2025-06-04 00:00")
    bench.series("forecast/mill", "2025-06-04 01:00", [0])
    bench.run("2025-06-04 00:15", "2025-06-04 01:00")
    made = [-each.dispatch.orders["chp"].power_kw for each in bench.records(Dispatched)]
    assert made == approx([0, 2, 4, 6, 8], abs=1e-5) and not last(bench).outcome.shortfalls


def test_a_ramp_holds_across_midnight_and_a_restart(tmp_path):
    free_on_thursday = {"price": 0.4, "periods": [{"days": ["thu"], "price": 0.01}]}
    elm = {"mechanism": {"grid": {"import_price": free_on_thursday, "export_price": 0}}}
    elm["supply"] = [CHP | {"ramp_down_kw_per_hour": 8}]
    started(tmp_path, **elm).tick("2025-06-04 00:00")
    bench = started(tmp_path, "2025-06-04 16:00", **elm)
    bench.tick("2025-06-04 16:00")
    assert bench.records(PlanPublished)[-1].plan.fields["generation_kw"]["chp"][:5] == approx(
        [6, 4, 2, 0, 0], abs=1e-5
    )


def test_the_operators_battery_is_steered_from_its_reported_charge(tmp_path):
    battery = {"id": "bank", "kind": "battery", "capacity_kwh": 8, "charge_kw": 4, "discharge_kw": 4}
    dear_night = {"price": 0.1, "periods": [{"from": "00:00", "to": "01:00", "price": 0.5}]}
    bench = started(tmp_path, mechanism={"grid": {"import_price": dear_night}}, supply=[battery])
    bench.tick("2025-06-04 00:00")
    assert last(bench).orders["bank"].power_kw < -3
    bench.hear("meter/bank", {"time": bench.iso("2025-06-04 00:15"), "soc": 0})
    bench.tick("2025-06-04 00:15")
    assert last(bench).orders["bank"].power_kw == approx(0, abs=1e-6)


@pytest.fixture
def valley(tmp_path):
    """The cheap unit is on the hill with ash. Birch and the grid are in the vale, beyond a cable of 3 kW."""
    members = [{"id": "ash", "bus": "hill"}, {"id": "birch", "bus": "vale"}]
    mechanism = {"max_response": 0.25, "grid": {"import_price": 0.4, "bus": "vale"}}
    network = {"buses": BUSES, "lines": [LINE]}
    bench = started(tmp_path, "2025-06-03 16:00", mechanism, supply=[CHP], members=members, network=network)
    bench.tick("2025-06-03 16:00")
    bench.tick("2025-06-04 00:00")
    return bench


def test_a_full_line_gives_each_zone_its_own_coupon_on_the_wire_and_on_the_bill(valley):
    records = valley.records(PlanPublished)[-1], valley.records(Dispatched)[-1]
    said = dict(message for record in records for message in announce(record, valley.settings))
    assert said["prices/2025-06-04"]["zones"]["up"]["price"] == approx([0.2] * 96)
    assert [said[f"member/{name}/setpoint"]["coupon"] for name in ("ash", "birch")] == approx([10, -10])
    assert last(valley).bus_prices == approx({"hill": 0.2, "vale": 0.4})
    for member in ("ash", "birch"):
        valley.meter(member, "2025-06-04 00:00", import_kwh=1)
    assert valley.totals("2025-06") == {"ash": 20, "birch": 30}


def test_after_a_line_trips_each_side_supplies_itself(valley):
    valley.hear("outage/cable", {"out": True})
    valley.tick("2025-06-04 00:15")
    done = last(valley)
    assert (-done.orders["chp"].power_kw, done.figures["grid_kw"]) == approx(
        (done.net_kw["ash"], done.net_kw["birch"])
    )


def test_the_operator_can_cap_coupons_in_points(tmp_path):
    bench = started(tmp_path, mechanism={"max_response": 0.25, "max_coupon": 3}, supply=[CHP])
    bench.tick("2025-06-04 00:00")
    assert bench.records(PlanPublished)[0].announcement.coupons == approx([3] * 96)


def test_an_outage_of_something_unknown_or_with_no_verdict_is_rejected(valley):
    valley.hear("outage/ash", {"out": True})
    valley.hear("outage/cable", {"out": "soon"})
    assert len(valley.ledger.rejected_messages()) == 2 and not valley.facts("2025-06-04").out


@pytest.mark.parametrize(
    ("elm", "cause"),
    [
        ({"members": [{"id": "ash", "bus": "moor"}], "network": {"buses": BUSES, "lines": [LINE]}}, "no bus"),
        ({"supply": [CHP | {"bus": "hill"}]}, "there is no network"),
        ({"network": {"buses": BUSES}}, "island"),
        ({"network": {"buses": BUSES, "lines": [LINE | {"reactance": 0}]}}, "is 0"),
        ({"mechanism": {"kind": "sharing"}, "network": {"buses": BUSES[:1]}}, "for the coupon market"),
    ],
)
def test_plant_and_networks_that_cannot_work_are_refused(tmp_path, elm, cause):
    with pytest.raises(ValidationError, match=cause):
        Bench(
            tmp_path, "2025-06-04 00:00", **elm | {"mechanism": {"kind": "coupon"} | elm.get("mechanism", {})}
        )
