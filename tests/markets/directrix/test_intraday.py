import numpy as np
import pytest
from pytest import approx

from commonwatt.assets.state import Orders, Stay
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.optimisation.schedule.demand_response import Programme
from commonwatt.solver.linear_program import LinearProgram
from commonwatt.solver.outcome import PlanFailed
from tests.builders import community
from tests.markets.directrix.days import BATTERY, CAR, FLAT, SHARING, between, live, outlook, planned


def home(*assets):
    return community(members=[{"id": "ash", "assets": list(assets)}])


def dispatched(people, slot, rules=SHARING, forecast=None, **known):
    """The plan is made in ignorance of all that is `known` by the slot."""
    return rules.dispatcher(planned(rules, outlook(people, forecast)))(
        outlook(people, forecast, slot, **known)
    )


def soc_at(slot, soc):
    return np.where(np.arange(97) == slot, soc, np.nan)


def test_a_day_that_goes_as_forecast_costs_what_was_planned():
    people = home({"kind": "pv"}, BATTERY, {"kind": "load", "shift_kw": 0.5, "discomfort": 0.02})
    day, dispatches = live(FLAT, people, {"ash-pv": between(10, 14, 4), "ash-load": 1})
    plan = day.planned.plan
    assert dispatches[-1].figures["expected_kwh"] == approx(plan.declared_kwh, abs=0.01)
    assert dispatches[-1].figures["expected_similarity"] == approx(plan.similarity, abs=0.02)
    assert sum(FLAT.settle(day).costs.values()) == approx(plan.grid_bill - plan.revenue, abs=0.02)
    assert {dispatch.outcome.status for dispatch in dispatches} == {"feasible"}


@pytest.mark.parametrize(
    "known",
    [
        {"soc": {"ash-battery": soc_at(95, 0.4)}, "kw": {"ash-battery": 4}},
        {"soc": {"ash-battery": soc_at(94, 0.45)}, "kw": {"ash-battery": between(23.5, 23.75, -1.6)}},
        {"kw": {"ash-battery": between(5, 6, -0.8)}},
        {"orders": {"ash-battery": Orders(between(5, 6, -0.8, np.nan), np.zeros(96), np.zeros(96))}},
    ],
    ids=["measured", "measured, then metered", "metered", "ordered"],
)
def test_a_battery_that_is_0_8_kwh_short_makes_it_up_in_the_last_slot(known):
    assert dispatched(home(BATTERY), 95, **known).orders["ash-battery"].power_kw == approx(3.2)


def test_a_battery_measured_below_its_minimum_charges_and_is_named():
    found = dispatched(home(BATTERY | {"min_soc": 0.25}), 40, soc={"ash-battery": soc_at(40, 0.0)})
    assert found.orders["ash-battery"].power_kw == approx(4)
    assert found.outcome.status == "degraded"
    assert list(map(str, found.outcome.shortfalls)) == ["ash-battery misses min_soc by 1 kWh in slot 40"]


def test_a_car_that_the_plan_did_not_expect_is_charged():
    found = dispatched(home(CAR), 40, stays={"ash-ev": (Stay(40, 44, 0.5, 0.7, True),)})
    assert found.orders["ash-ev"].power_kw == approx(8)
    assert found.net_kw == {"ash": approx(9)}


def test_a_car_that_has_left_short_troubles_no_later_slot():
    found = dispatched(home(CAR), 50, stays={"ash-ev": (Stay(40, 44, 0.1, 1.0, True),)})
    assert (found.orders, found.outcome.shortfalls) == ({}, ())


def test_a_load_makes_up_what_it_put_off():
    orders = {"ash-load": Orders(between(0, 0.25, 1.0, np.nan), np.full(96, 2.0), np.full(96, 2.0))}
    found = dispatched(home({"kind": "load", "shift_kw": 1}), 95, forecast={"ash-load": 2}, orders=orders)
    assert (found.orders["ash-load"].power_kw, found.orders["ash-load"].idle_kw) == (approx(3), 2)


def test_the_latest_error_of_the_forecast_is_expected_to_last():
    assert dispatched(home(), 40, kw={"ash": between(0, 10, 3, np.nan)}).net_kw == {"ash": approx(3)}
    assert dispatched(home(), 50, kw={"ash": between(0, 10, 3, np.nan)}).net_kw == {"ash": approx(1)}


def test_an_order_says_what_it_would_have_been_without_the_programme():
    rules = DirectrixMarket(directrix=[1] * 24, scoring_minutes=15)
    order = dispatched(home(BATTERY), 0, rules, {"ash": between(0, 1, 0, otherwise=2)}).orders["ash-battery"]
    assert (order.power_kw, order.reference_kw, order.idle_kw) == (approx(46 / 24), 0, 0)


def test_no_battery_is_credited_for_taking_over_from_another():
    sizes = {"small": 4, "middling": 8, "large": 13}
    people = home(
        {"kind": "pv"}, *(BATTERY | {"id": name, "capacity_kwh": kwh} for name, kwh in sizes.items())
    )
    day, _ = live(FLAT, people, {"ash": 2, "ash-pv": between(10, 14, 6)})
    asked = np.array([orders.power_kw - orders.reference_kw for orders in day.facts.orders.values()])
    assert abs(asked).sum() > 1
    assert abs(asked).sum(axis=0) == approx(abs(asked.sum(axis=0)), abs=1e-6)


def test_a_binding_volume_is_kept_when_demand_falls_short():
    rules = DirectrixMarket(directrix=[1] * 24, declared_kwh=24)
    day, _ = live(rules, home({"kind": "pv"}), {"ash": 2, "ash-pv": 1}, actual={"ash": between(0, 6, 1, 2)})
    assert day.facts.connections.net_kwh.sum() == approx(24, abs=0.05)


def test_with_a_wrong_forecast_dispatch_comes_nearer_to_the_promise_than_the_plan_would():
    rules = DirectrixMarket(directrix=[1] * 24, incentive_per_kwh=0.2, gamma=0.01, declared_kwh=40)
    forecast, actual = {"ash": 2, "ash-pv": between(8, 16, 2)}, {"ash": between(9, 12, 1, otherwise=2)}
    day, _ = live(rules, home({"kind": "pv"}, BATTERY), forecast, actual)
    programme = Programme.of(day.planned.case)
    blind = programme.score(day.planned.plan.grid_kw + actual["ash"] - 2)
    steered = programme.score(4 * day.facts.connections.net_kwh.sum(axis=0))
    assert (blind.volume_kwh, steered.volume_kwh) == (approx(37), approx(40, abs=0.05))
    assert blind.similarity < 0.7 and steered.similarity > 0.9


@pytest.mark.parametrize("market", [SharingMarket, DirectrixMarket])
def test_the_communitys_limits_hold_in_the_plan_and_against_surprises(market):
    rules = market(import_limit_kw=3, export_limit_kw=2)
    sunny = {"ash-pv": between(10, 14, 8)}
    assert planned(rules, outlook(home({"kind": "pv"}), sunny)).plan.grid_kw.min() == approx(-2)
    assert dispatched(home({"kind": "pv"}), 44, rules, sunny).figures["grid_kw"] == approx(-2)
    found = dispatched(home(CAR), 40, rules, stays={"ash-ev": (Stay(40, 44, 0.5, 0.7, True),)})
    assert found.figures["grid_kw"] == approx(3)
    assert list(map(str, found.outcome.shortfalls)) == ["ash-ev misses target_soc by 6 kWh in slot 43"]


def test_a_members_limits_hold_against_surprises():
    assets = [{"kind": "pv"}, BATTERY]
    people = community(members=[{"id": "ash", "import_limit_kw": 3, "export_limit_kw": 1, "assets": assets}])
    assert dispatched(people, 40, kw={"ash": between(0, 10, 5, np.nan)}).net_kw["ash"] <= 3 + 1e-6
    assert dispatched(people, 40, forecast={"ash-pv": between(10, 14, 9)}).net_kw["ash"] == approx(-1)


def test_a_car_whose_stay_changes_is_followed_by_the_same_dispatcher():
    def seen(slot, arrival, departure):
        return outlook(people, elapsed=slot, stays={"ash-ev": (Stay(arrival, departure, 0.5, 0.7, True),)})

    people = home(CAR)
    dispatch = SHARING.dispatcher(planned(SHARING, seen(0, 60, 80)))
    assert "ash-ev" not in dispatch(seen(39, 60, 80)).orders
    assert dispatch(seen(40, 40, 80)).orders["ash-ev"].power_kw == approx(8)
    early = dispatch(seen(41, 40, 43))
    assert early.orders["ash-ev"].power_kw == approx(8)
    assert list(map(str, early.outcome.shortfalls)) == ["ash-ev misses target_soc by 4 kWh in slot 42"]


def test_a_car_that_stays_past_midnight_gets_todays_part_by_then():
    # From 23:00 to 03:00 it needs 8 kWh, a quarter of them today, and it has had none by the last slot.
    found = dispatched(home(CAR), 95, stays={"ash-ev": (Stay(92, 108, 0.5, 0.7, True),)})
    assert (found.orders["ash-ev"].power_kw, found.outcome.shortfalls) == (approx(8), ())


@pytest.mark.parametrize(("wear", "kw"), [(0.24, -1), (0.26, 0)])
def test_a_battery_is_dispatched_only_for_more_than_its_wear(wear, kw):
    people = home({"kind": "pv"}, BATTERY | {"wear_cost_per_kwh": wear})
    found = dispatched(people, 36, forecast={"ash-pv": between(10, 14, 8)})
    assert found.orders["ash-battery"].power_kw == approx(kw)


def test_at_a_negative_price_a_full_battery_rests_and_solar_is_curtailed():
    full = BATTERY | {"charge_efficiency": 0.9, "initial_soc": 1}
    members = [{"id": "ash", "assets": [{"kind": "pv"}, full]}]
    people = community(members=members, tariff={"import_price": -0.1, "export_price": -0.2})
    view = outlook(people, {"ash-pv": between(23, 24, 3)}, elapsed=95)
    orders = SHARING.dispatcher(planned(SHARING, view))(view).orders
    assert (orders["ash-battery"].power_kw, orders["ash-pv"].power_kw) == (approx(0), approx(0))


def test_a_failing_solver_still_leaves_orders_and_is_tried_again(monkeypatch):
    def fail(*_):
        raise PlanFailed("out of memory")

    view = outlook(home(CAR), elapsed=40, stays={"ash-ev": (Stay(40, 60, 0.5, 0.7, True),)})
    dispatch = FLAT.dispatcher(planned(FLAT, view))
    with monkeypatch.context() as patch:
        patch.setattr(LinearProgram, "solve", fail)
        found = dispatch(view)
    assert (found.outcome.status, found.orders["ash-ev"].power_kw) == ("degraded", approx(8))
    assert "out of memory" in found.outcome.notes[0]
    assert dispatch(view).outcome.status == "feasible"


@pytest.mark.parametrize(("kw", "soc"), [(1, 0.5 + 0.8 / 8), (-1, 0.5 - 2 / 8)])
def test_a_charge_that_is_not_reported_is_reckoned_from_the_power_with_the_loss_of_each_way(kw, soc):
    lossy = BATTERY | {"initial_soc": 0.5, "charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    people = home(lossy)
    case = SHARING.case_for(outlook(people, elapsed=4, kw={"ash-battery": between(0, 1, kw)}))
    assert case.members[0].assets[0].initial_soc == approx(soc)
