import numpy as np
import pytest
from pytest import approx

from commonwatt.assets.state import Orders
from tests.builders import community
from tests.markets.coupon.days import CHP, WIND, market, outlook, planned

ISLAND = market(grid=None, fees=0.1)


@pytest.fixture(scope="module")
def dispatch():
    """Two homes at 1 kW each, 0.5 kW of wind, and a unit that runs all day at 1.5 kW with no coupon."""
    people = community(supply=[CHP, WIND])
    dispatcher = ISLAND.dispatcher(planned(ISLAND, outlook(people, forecast={"wind": 0.5})))

    def in_slot_40(forecast=None, **known):
        return dispatcher(outlook(people, forecast={"wind": 0.5} | (forecast or {}), elapsed=40, **known))

    return in_slot_40


def only(slot, kw):
    return np.where(np.arange(96) == slot, kw, np.nan)


def test_with_no_readings_the_plan_is_followed(dispatch):
    done = dispatch()
    assert {name: order.power_kw for name, order in done.orders.items()} == approx(
        {"chp": -1.5, "wind": -0.5}
    )
    assert done.figures["marginal_price"] == approx(0.2)


@pytest.mark.parametrize(("slot", "expected_kw"), [(39, 1.8), (37, 1.8), (30, 1.0)])
def test_a_members_latest_error_counts_for_an_hour(dispatch, slot, expected_kw):
    done = dispatch(kw={"ash": only(slot, 1.8)})
    assert done.net_kw == approx({"ash": expected_kw, "birch": 1})
    assert done.orders["chp"].power_kw == approx(-expected_kw - 0.5)


def test_a_forecast_that_arrives_after_the_plan_is_used(dispatch):
    assert dispatch({"ash": 2}, received_kw={"ash": np.full(96, 2.0)}).net_kw["ash"] == approx(2)


def test_wind_that_does_not_come_is_made_up_by_the_unit(dispatch):
    assert dispatch(kw={"wind": only(39, -0.1)}).orders["chp"].power_kw == approx(-1.9)


def test_a_committed_unit_stays_at_its_minimum_while_wind_is_curtailed(dispatch):
    done = dispatch({"wind": 3})
    assert (done.orders["chp"].power_kw, done.orders["wind"].power_kw) == approx((-1, -1))
    assert (done.orders["wind"].idle_kw, done.figures["curtailed_kw"]) == approx((-3, 2))


def test_a_curtailed_plant_is_not_mistaken_for_a_calm(dispatch):
    held = Orders(only(39, -1.0), only(39, -3.0), only(39, -1.0))
    done = dispatch({"wind": 3}, kw={"wind": only(39, -1.0)}, orders={"wind": held})
    assert done.orders["wind"].idle_kw == approx(-3)


def test_demand_beyond_all_supply_is_answered_and_named(dispatch):
    done = dispatch(kw={"ash": only(39, 5.0)})
    assert (done.outcome.status, done.orders["chp"].power_kw) == ("degraded", -4)
    assert str(done.outcome.shortfalls[0]) == "community misses supply by 1.5 kW in slot 40"


def test_the_answer_to_the_published_coupon_is_expected_whatever_supply_does():
    rules, people = market(grid={"import_price": 0.15}), community()
    done = rules.dispatcher(planned(rules, outlook(people)))(outlook(people, elapsed=3))
    assert done.figures["grid_kw"] == approx(2.2)


def test_a_configuration_changed_since_the_plan_is_still_dispatched():
    dispatcher = market().dispatcher(planned(market(), outlook(community(supply=[WIND]))))
    done = dispatcher(outlook(community(members=[{"id": "cedar"}]), forecast={"cedar": 3}, elapsed=95))
    assert (done.orders, done.net_kw, done.figures["grid_kw"]) == ({}, {"cedar": 3}, 3)


def test_if_the_solver_fails_the_days_plan_is_followed(dispatch, monkeypatch):
    monkeypatch.setattr("commonwatt.optimisation.commitment.redispatch.Redispatch.solve", lambda *_: 1 / 0)
    done = dispatch(kw={"ash": only(39, 1.8)})
    assert (done.outcome.status, done.orders["chp"].power_kw) == ("degraded", approx(-1.5))


def test_a_unit_keeps_its_start_up_limit_though_nothing_is_known_of_the_slot_before():
    """From 10:00 the grid is dearer than the unit, which could then supply both homes."""
    rules = market(grid={"import_price": {"price": 0.05, "periods": [{"from": "10:00", "price": 0.25}]}})
    people = community(supply=[CHP | {"startup_kw": 1}])
    day = planned(rules, outlook(people))
    assert day.plan.on["chp"].index(True) == 40
    assert rules.dispatcher(day)(outlook(people, elapsed=40)).orders["chp"].power_kw == approx(-1)
