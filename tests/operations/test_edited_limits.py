"""The configuration is edited after a day was published, and the service is started again."""

import pytest
from pytest import approx

from commonwatt.operations.records import Dispatched, PlanPublished
from tests.bench import Bench

NOON, NEXT = "2025-06-04 12:00", "2025-06-04 12:15"
STEERING = [{"kind": "sharing"}, {"kind": "directrix", "directrix": [1] * 24}, {"kind": "shared_storage"}]
# It needs all of its charger's power to be full by 14:00.
CAR = {"kind": "ev", "capacity_kwh": 80, "charge_kw": 11, "arrival": "12:00", "departure": "14:00"}
CHP = {"id": "chp", "kind": "thermal", "max_kw": 10, "cost_per_kwh": 0.1}
STORE = {"id": "store", "kind": "battery", "capacity_kwh": 40, "charge_kw": 10, "discharge_kw": 10}
FIRM = [{"id": "ash", "kwh_per_day": 241}]  # It draws 11 kW at noon.


def homes(car=CAR, **limits):
    return [{"id": name, "kwh_per_day": 0, "assets": [car], **limits} for name in ("ash", "birch")]


def after_edit(tmp_path, before, **edits):
    """Return the first dispatch after the edit, which must have left the published price alone."""
    before = {"timetable": {"plan_at": "23:00"}} | before
    bench = Bench(tmp_path, NOON, **before)
    bench.tick(NOON)
    bench.restart(NEXT, **before | edits)
    bench.tick(NEXT)
    (plan,), slot = bench.records(PlanPublished), bench.records(Dispatched)[-1]
    assert plan.announcement.indicative or slot.price == plan.announcement.price[49]
    return slot.dispatch


@pytest.mark.parametrize("market", STEERING)
@pytest.mark.parametrize(("before", "now", "grid_kw"), [(None, 8, 8), (8, 15, 15), (8, None, 22)])
def test_the_communitys_import_limit_is_todays(tmp_path, market, before, now, grid_kw):
    settings = {"members": homes(), "mechanism": market | {"import_limit_kw": before}}
    done = after_edit(tmp_path, settings, mechanism=market | {"import_limit_kw": now})
    assert done.grid_kw == approx(grid_kw, abs=1e-3)
    assert sum(order.power_kw for order in done.orders.values()) == approx(grid_kw, abs=1e-3)


@pytest.mark.parametrize("market", STEERING)
def test_the_communitys_export_limit_is_todays(tmp_path, market):
    members = [{"id": "ash", "kwh_per_day": 0, "assets": [{"kind": "pv", "peak_kw": 20}]}]
    settings = {"members": members, "mechanism": market}
    assert after_edit(tmp_path, settings, mechanism=market | {"export_limit_kw": 2}).grid_kw == approx(-2)


@pytest.mark.parametrize("market", STEERING)
@pytest.mark.parametrize("members", [homes(import_limit_kw=3), homes(CAR | {"charge_kw": 3})])
def test_members_limits_and_ratings_are_todays(tmp_path, market, members):
    added = {"id": "cedar", "kwh_per_day": 0, "assets": [CAR | {"charge_kw": 2}]}
    done = after_edit(tmp_path, {"members": homes(), "mechanism": market}, members=[members[0], added])
    assert {name: o.power_kw for name, o in done.orders.items()} == approx({"ash-ev": 3, "cedar-ev": 2})


@pytest.mark.parametrize(
    "market",
    [{"kind": "directrix", "import_limit_kw": 8}, {"kind": "coupon", "grid": {"import_limit_kw": 8}}],
)
def test_a_limit_holds_though_the_market_was_changed_with_it(tmp_path, market):
    assert after_edit(tmp_path, {"members": homes()}, mechanism=market).grid_kw == approx(8)


def test_envelopes_are_todays(tmp_path):
    market = {"kind": "dynamic_nem"}
    lowered = market | {"envelope": {"import_limit_kw": 8}}
    assert after_edit(tmp_path, {"members": FIRM, "mechanism": market}, mechanism=lowered).grid_kw == approx(
        8
    )


def test_the_operators_unit_takes_over_from_a_lowered_grid_limit(tmp_path):
    supply = [CHP | {"cost_per_kwh": 0.5, "must_run": True}]
    settings = {"members": FIRM, "supply": supply, "mechanism": {"kind": "coupon"}}
    done = after_edit(tmp_path, settings, mechanism={"kind": "coupon", "grid": {"import_limit_kw": 8}})
    assert (done.grid_kw, done.orders["chp"].power_kw) == approx((8, -3))


@pytest.mark.parametrize(("max_kw", "solver_fails"), [(4, False), (4, True), (10.5, False)])
def test_a_units_rating_is_todays(tmp_path, monkeypatch, max_kw, solver_fails):
    if solver_fails:
        monkeypatch.setattr(
            "commonwatt.optimisation.commitment.redispatch.Redispatch.solve", lambda *_: 1 / 0
        )
    settings = {"members": FIRM, "supply": [CHP], "mechanism": {"kind": "coupon"}}
    done = after_edit(tmp_path, settings, supply=[CHP | {"max_kw": max_kw}])
    assert done.orders["chp"].power_kw == approx(-max_kw)


def test_a_stores_rating_is_todays_and_added_plant_is_counted(tmp_path):
    dear = {"price": 0.1, "periods": [{"from": "12:15", "to": "12:30", "price": 0.3}]}
    market = {"kind": "coupon", "grid": {"import_price": dear}, "max_response": 0}
    mill, second = {"id": "mill", "kind": "wind", "peak_kw": 8}, STORE | {"id": "second", "discharge_kw": 1}
    supply = [STORE | {"discharge_kw": 3}, mill, second]
    done = after_edit(tmp_path, {"members": FIRM, "supply": [STORE], "mechanism": market}, supply=supply)
    assert {name: o.power_kw for name, o in done.orders.items()} == approx(
        {"store": -3, "mill": -2, "second": -1}
    )
    assert done.grid_kw == approx(5)


@pytest.mark.parametrize(("limit_kw", "chp_kw"), [(4, -4), (None, -10)])
def test_lines_are_todays(tmp_path, limit_kw, chp_kw):
    def wired(kw):
        line = {"id": "lane", "from_bus": "town", "to_bus": "farm", "reactance": 1, "limit_kw": kw}
        network = {"buses": [{"id": "town"}, {"id": "farm"}], "lines": [line]}
        return (
            {"network": network, "supply": [CHP | {"bus": "farm"}]}
            if kw
            else {"network": None, "supply": [CHP]}
        )

    settings = {"members": FIRM, "mechanism": {"kind": "coupon"}, **wired(7)}
    assert after_edit(tmp_path, settings, **wired(limit_kw)).orders["chp"].power_kw == approx(chp_kw)
