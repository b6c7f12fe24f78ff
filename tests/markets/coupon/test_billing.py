import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from commonwatt.assets.state import Orders
from commonwatt.markets.market import MarketDay
from commonwatt.settlement.accounts import Account, total
from tests.builders import community, facts
from tests.markets.coupon.days import CHP, market, outlook, planned

UNIT = CHP | {"startup_cost": 5, "cost_per_hour": 1, "cost_per_kw2h": 0.01}


def day_at(grid_price, **kw):
    """The coupon is (0.30 - grid_price) x 100 points in each slot."""
    rules, people = market(grid={"import_price": grid_price}), community()
    return rules.settle(MarketDay(facts(people, kw=kw), planned(rules, outlook(people))))


def test_a_day_never_planned_is_billed_at_the_tariff_and_the_grid_at_the_netted_exchange():
    account = market().settle(MarketDay(facts(community(), kw={"ash": 2, "birch": -0.5}), None))
    assert account.lines["ash"] == approx({"energy": 14.40, "feed_in": 0, "bonus": 0})
    assert account.lines["birch"] == approx({"energy": 0, "feed_in": -0.60, "bonus": 0})
    assert account.costs == approx({"grid_bill": 10.80, "fees": 0, "generation": 0})


def test_fees_are_passed_on_for_all_that_members_import():
    account = market(fees=0.1).settle(MarketDay(facts(community(), kw={"ash": 1, "birch": -2}), None))
    assert account.costs == approx({"grid_bill": -1.20, "fees": 2.40, "generation": 0})


def test_points_accrue_on_import_alone():
    account = day_at(0.2, ash=1, birch=-1)
    assert [account.figures[name]["coupon_points"] for name in ("ash", "birch")] == approx([240, 0])
    assert account.lines["ash"]["bonus"] == approx(-2.40)


def test_points_keep_the_value_with_which_they_were_published():
    day = MarketDay(
        facts(community(), kw={"ash": 1}), planned(market(grid={"import_price": 0.2}), outlook(community()))
    )
    assert market(coupon_value=5).settle(day).lines["ash"]["bonus"] == approx(-2.40)


def test_the_floor_is_on_the_month_and_not_on_the_day():
    month = market().close(total([day_at(0.2, ash=2, birch=1), day_at(0.4, ash=1, birch=2)]))
    assert (month.lines["ash"]["bonus"], month.lines["birch"]["bonus"]) == approx((-2.40, 0))
    assert month.figures["birch"]["coupon_points"] == approx(-240)
    assert list(month.remarks) == ["birch"]


def test_table_1_of_hui_et_al():
    kwh, city = 490_653_000, [{"id": "city"}]
    retail = 149_739_500 / kwh
    people = community(members=city, tariff={"import_price": retail})
    rules = market(grid={"import_price": retail - 0.01 * 809_854_456 / kwh})
    day = MarketDay(facts(people, kw={"city": kwh / 24}), planned(rules, outlook(people)))
    month = rules.close(rules.settle(day))
    assert month.figures["city"]["coupon_points"] == approx(809_854_456, abs=0.1)
    assert people.currency.round(sum(month.lines["city"].values())) == 141_640_955_44


def slots(*values):
    return np.array([*values, *[np.nan] * (96 - len(values))])


@pytest.mark.parametrize(
    ("meter", "order", "starts", "hours"),
    [
        (slots(0, -2, -2, 0, -2), slots(), 2, 0.75),
        (slots(), slots(0, -2, -2, 0, -2), 2, 0.75),
        (slots(0, -2, np.nan, 0), slots(-4, -4, -2, -4), 1, 0.5),  # The meter holds where there is one.
        (slots(0, -2, np.nan, -2), slots(), 1, 0.5),  # A gap is no stop.
        (slots(), slots(), 0, 0),
    ],
)
def test_generation_is_costed_from_the_meter_or_else_the_order(meter, order, starts, hours):
    known = facts(community(supply=[UNIT]), kw={"ash": 2, "chp": meter}, orders={"chp": Orders(*[order] * 3)})
    costs = market().settle(MarketDay(known, None)).costs
    assert costs["generation"] == approx(5 * starts + hours * (1 + 0.2 * 2 + 0.01 * 4))
    assert costs["grid_bill"] == approx(0.30 * 2 * (24 - hours))


@pytest.mark.parametrize(("running", "start"), [(True, 0), (False, 5)])
def test_a_start_at_midnight_is_told_from_a_run_through_it(running, start):
    people, rules = community(supply=[UNIT | {"initially_on": running}]), market(grid=None)
    costs = rules.settle(MarketDay(facts(people, kw={"chp": -2}), planned(rules, outlook(people)))).costs
    assert (costs["generation"], costs["grid_bill"]) == approx((start + 24 * 1.44, 0))


@given(st.lists(st.tuples(st.floats(0.05, 0.9), st.floats(-5, 5)), min_size=1, max_size=3))
def test_no_coupons_can_raise_a_months_bill(days):
    month = market().close(total(day_at(price, ash=kw) for price, kw in days))
    at_tariff = sum(24 * kw * (0.30 if kw > 0 else 0.05) for _, kw in days)
    bonus = max(0, 0.01 * month.figures["ash"]["coupon_points"])
    assert sum(month.lines["ash"].values()) == approx(at_tariff - bonus, abs=1e-4)


@given(st.floats(-5, 5), st.floats(-5, 5))
def test_without_coupons_the_margin_is_the_spread_on_what_members_trade(ash, birch):
    account = market().settle(MarketDay(facts(community(), kw={"ash": ash, "birch": birch}), None))
    margin = sum(sum(lines.values()) for lines in account.lines.values()) - sum(account.costs.values())
    traded_kw = min(abs(ash), abs(birch)) if ash * birch < 0 else 0
    assert margin == approx(24 * 0.25 * traded_kw, abs=1e-4)


def test_closing_twice_changes_nothing():
    once = market().close(Account(lines={"ash": {"energy": 3.0, "bonus": 1.0}}))
    assert market().close(once) == once


@pytest.mark.parametrize(("meter", "start"), [(slots(-2, 0, -2), 5), (slots(-2, 0, 0, -2), 9)])
def test_a_start_is_cold_as_soon_as_the_unit_has_been_off_for_the_hours_given(meter, start):
    people = community(supply=[UNIT | {"cold_starts": [{"after_hours": 0.5, "cost": 9}]}])
    costs = market().settle(MarketDay(facts(people, kw={"chp": meter}), None)).costs
    assert costs["generation"] == approx(start + 0.5 * 1.44)
