import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.market import MarketDay
from commonwatt.schema import InvalidSetting
from tests.builders import community, facts
from tests.markets.coupon.days import CHP, TODAY, WIND, market, outlook, planned

YESTERDAY = TODAY - timedelta(days=1)


def metered(people, days_ago, plan=None, **kw):
    return MarketDay(facts(people, TODAY - timedelta(days=days_ago), kw), plan)


def test_loading_the_market_loads_no_solver():
    code = "import sys, commonwatt.markets.coupon; print({'cvxpy', 'highspy', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_settings_read_back_as_they_are_stored():
    rules = market(
        fees=0.1, grid={"import_price": {"price": 0.2, "periods": [{"price": 1, "from": "17:00"}]}}
    )
    assert CouponMarket.model_validate(rules.model_dump(mode="json", by_alias=True)) == rules


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"elasticity": 0.3}, "must be negative"),
        ({"elasticity": -2}, "must lie between"),
        ({"learning": {"min_elasticity": -0.01}}, "above max_elasticity"),
    ],
)
def test_an_unbelievable_demand_curve_is_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        market(**settings)


def test_an_island_needs_plant():
    with pytest.raises(InvalidSetting, match="island"):
        market(grid=None).check(community())
    assert market(grid=None).check(community(supply=[CHP])) == []


def test_with_no_settings_coupons_appear_only_when_members_have_energy_to_spare():
    view = outlook(community(), forecast={"birch": np.where(np.arange(96) == 48, -3.0, 1.0)})
    told = market().announce(view, planned(market(), view))
    assert np.flatnonzero(told.coupons).tolist() == [48]
    assert told.price[47:49] == approx([0.30, 0.075])  # The cap of three quarters.
    assert (told.power_kw["ash"][48], told.power_kw["birch"][48]) == approx((1.15, -3))
    assert told.series["grid_kw"][47:49] == approx([2, -1.85])
    assert told.figures["elasticity"] == approx(-0.2)


def test_generation_is_announced_as_negative_power():
    view = outlook(community(supply=[WIND]), forecast={"wind": 1.5})
    assert market().announce(view, planned(market(), view)).power_kw["wind"] == approx(-1.5)


@pytest.mark.parametrize("demand_kw", [1e-6, 0.01, 500])
def test_prices_stay_within_the_cap_however_short_the_supply(demand_kw):
    view = outlook(community(), forecast={"ash": demand_kw, "birch": 0})
    plan = planned(market(grid={"import_limit_kw": 0}), view).plan
    assert plan.status == "degraded"
    assert ((plan.equivalent_price >= 0.30) & (plan.equivalent_price <= 0.525 + 1e-9)).all()


@pytest.mark.parametrize("retail", [0, -0.1])
def test_a_retail_price_of_zero_or_less_is_planned(retail):
    view = outlook(community(tariff={"import_price": retail, "export_price": 0.05}))
    assert planned(market(), view).plan.equivalent_price == approx(retail)


@pytest.mark.parametrize(("on", "slots"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_a_day_on_which_the_clocks_change_is_planned_whole(on, slots):
    people = community(supply=[CHP])
    history = [MarketDay(facts(people, on - timedelta(days=1), {"ash": 2, "birch": 1}), None)]
    assert planned(market(), outlook(people, on), history).plan.generation_kw["chp"].shape == (slots,)


def test_slots_that_have_begun_get_no_coupon():
    coupons = planned(market(grid={"import_price": 0.2}), outlook(community(), elapsed=10)).plan.coupons
    assert coupons == approx([0] * 11 + [10] * 85)


def test_a_silent_meter_does_not_lower_the_baseline():
    people = community()
    history = [metered(people, 2, ash=2), metered(people, 1, ash=np.nan)]
    case = market().case_with_history(outlook(people, forecast={"birch": 0.5}), history, None)
    assert [kw[0] for kw in case.member_parts.baseline_kw.values()] == [2, 0.5]


def test_import_and_export_are_averaged_apart():
    people = community()
    history = [metered(people, 2, ash=2, birch=0), metered(people, 1, ash=-4, birch=0)]
    case = market().case_with_history(outlook(people), history, None)
    assert (case.baseline_kw[0], case.feed_in_kw[0]) == (1, 2)


def test_the_response_to_past_coupons_is_taken_out_of_the_baseline():
    people, rules = community(), market(grid={"import_price": 0.15})
    half_price = planned(rules, outlook(people, YESTERDAY))
    case = rules.case_with_history(
        outlook(people), [metered(people, 1, half_price, ash=2.2, birch=1.1)], None
    )
    assert case.baseline_kw == approx(3)


def test_a_forecast_is_used_in_the_slots_for_which_it_arrived():
    people = community(members=[{"id": "ash", "assets": [{"kind": "pv"}]}])
    sun = np.where(np.arange(96) == 48, 5.0, np.nan)
    view = outlook(people, forecast={"ash": 2, "ash-pv": np.nan_to_num(sun)}, received_kw={"ash-pv": sun})
    case = market().case_with_history(view, [metered(people, 1, ash=1.5)], None)
    assert (case.baseline_kw[47:49].tolist(), case.feed_in_kw[47:49].tolist()) == ([1.5, 0], [0, 3])


def test_a_unit_started_late_yesterday_finishes_its_spell_today():
    people = community(supply=[CHP | {"min_up_hours": 30, "cost_per_kwh": 0.4}])
    last_hour = {"price": 0.1, "periods": [{"price": 5, "from": "23:00", "days": ["tue"]}]}
    rules, history = market(grid={"import_price": last_hour}), []
    for n in range(3):
        view = outlook(people, YESTERDAY + timedelta(days=n))
        history.append(MarketDay(view.facts, planned(rules, view, history)))
    assert [day.planned.case.generators[0].hours_in_state for day in history] == [None, 1, 25]
    assert [sum(day.planned.plan.on["chp"]) / 4 for day in history] == [1, 24, 5]


def test_a_day_without_a_plan_counts_towards_a_units_time_in_its_state():
    """The unit is cheaper than the grid, so it starts with the first day and runs on."""
    people = community(supply=[CHP])
    view = outlook(people, TODAY - timedelta(days=2))
    history = [MarketDay(view.facts, planned(market(), view)), metered(people, 1)]
    (unit,) = market().case_with_history(outlook(people), history, None).generators
    assert (unit.initially_on, unit.hours_in_state) == (True, 24 + 24)
