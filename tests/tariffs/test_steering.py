"""Costs beyond the price per kWh steer a day, and its bills blame nobody for following those orders."""

import numpy as np
import pytest
from pytest import approx

from commonwatt.operations.tariff_advice import tariff_advice
from commonwatt.settings import Settings
from commonwatt.tariffs.plan_costs import SlotCost, WorstSlotCost
from tests.builders import community, description
from tests.markets.directrix.days import BATTERY, FLAT, SHARING, between, imbalance, live, outlook
from tests.tariffs.replays import replayed

ALL_DAY = np.ones(96, np.bool_)
PEAK = WorstSlotCost("import", 5, ALL_DAY, 0)
OWNER = {"id": "ash", "assets": [BATTERY]}
# Birch feeds in 4 kWh around noon, and draws 4 kWh in the evening.
BIRCH_KW = between(11, 13, -2) + between(18, 20, 2)


def with_fee(price):
    fee = {"kind": "grid_fee", "name": "Local", "price": price, "charged_on": "member"}
    return {"import_price": 0.30, "export_price": 0.05, "components": [fee]}


def member_fee(direction, per_kwh):
    return SlotCost(direction, np.zeros(96) + per_kwh, per_member=True)


def totals(account):
    return {member: sum(lines.values()) for member, lines in account.lines.items()}


@pytest.mark.parametrize(("fee", "grid_bill", "ash_fee"), [(0.10, 0, 40), (0.30, 100, 0)])
def test_a_battery_stores_a_neighbours_sun_only_if_its_fee_is_less_than_the_gain(fee, grid_bill, ash_fee):
    (statement,) = replayed(with_fee(fee), [OWNER, {"id": "birch"}], {"ash": 0, "birch": BIRCH_KW}).statements
    # The forecast blurs the edges of birch's hours, which may cost a cent.
    assert statement.balanced and statement.costs["grid_bill"] == approx(grid_bill, abs=1)
    assert statement.members["ash"].lines["grid_fee:Local"] == ash_fee


def test_hindsight_credits_no_cycle_that_a_fee_ruled_out():
    """Birch has two surpluses of 4 kWh, each worth 1.00 if stored. Only the first is free of the fee."""
    people = community(members=[OWNER, {"id": "birch"}])
    kw = {"ash": 0, "birch": between(7, 9, -2) + between(9, 11, 2) + BIRCH_KW}
    day, _ = live(SHARING, people, kw, costs=[member_fee("import", between(7, 9, 0, 0.3))])
    assert day.facts.energy.kw("ash").clip(0).sum() / 4 == approx(4)
    account = SHARING.settle(day)
    assert [account.lines[name]["energy"] for name in kw] == approx([-0.5, 1.5], abs=1e-5)
    assert totals(account) == approx({"ash": -0.5, "birch": 1.5}, abs=1e-5)


@pytest.mark.parametrize(("fee", "ash"), [(0.1, -0.5), (0.2, -0.8)])
def test_an_owner_gets_half_the_gain_of_a_cycle_and_never_less_than_its_fee(fee, ash):
    people = community(members=[OWNER, {"id": "birch"}])
    day, _ = live(SHARING, people, {"ash": 0, "birch": BIRCH_KW}, costs=[member_fee("import", fee)])
    assert totals(SHARING.settle(day)) == approx({"ash": ash, "birch": -ash}, abs=1e-5)


def test_fees_that_an_owner_would_pay_alone_too_are_not_passed_on():
    """Ash's battery buys 4 kWh at night for ash's own evening, and birch's sun saves them both a little."""
    night = {"price": 0.40, "periods": [{"from": "00:00", "to": "06:00", "price": 0.10}]}
    people = community(members=[OWNER, {"id": "birch"}], tariff={"import_price": night, "export_price": 0.05})
    kw = {"ash": between(18, 20, 2) + between(12, 13, 1), "birch": between(12, 13, -1)}
    free, charged = (live(SHARING, people, kw, costs=[member_fee("import", fee)])[0] for fee in (0, 0.1))
    assert totals(SHARING.settle(charged)) == approx(totals(SHARING.settle(free)), abs=1e-5)


def test_the_losses_of_shaving_a_peak_are_borne_by_those_who_draw_and_not_by_the_owner():
    """The battery gives 4 kWh, for which it draws 5. The one that is lost costs 0.30."""
    owner = {"id": "ash", "assets": [BATTERY | {"charge_efficiency": 0.8}]}
    people = community(members=[owner, {"id": "birch"}, {"id": "cedar"}])
    day, _ = live(SHARING, people, {"ash": 0, "birch": between(18, 19, 7, 1), "cedar": 2.5}, costs=[PEAK])
    assert day.facts.connections.net_kwh.sum(axis=0).max() == approx((9.5 - 4) / 4, abs=1e-5)
    account = SHARING.settle(day)
    assert totals(account) == approx({"ash": 0, "birch": 30 * 0.3 + 0.1, "cedar": 60 * 0.3 + 0.2}, abs=1e-4)
    assert imbalance(account) == approx(0, abs=1e-9) and "missed_orders" not in account.lines["ash"]


@pytest.mark.parametrize("market", [SHARING, FLAT])
def test_bills_add_up_when_forecasts_err_and_only_who_leaves_orders_can_be_charged_for_it(market):
    night = {"price": 0.30, "periods": [{"from": "00:00", "to": "06:00", "price": 0.10}]}
    members = [OWNER, {"id": "birch", "assets": [BATTERY]}, {"id": "cedar"}]
    people = community(members=members, tariff={"import_price": night, "export_price": 0.05})
    day, dispatches = live(
        market,
        people,
        {"cedar": between(18, 19, 6, 1)},
        actual={"cedar": between(17, 20, 4, 1)},
        obedience={"birch-battery": 0.3},
        costs=[PEAK, member_fee("import", 0.02)],
    )
    assert not any(dispatch.outcome.notes for dispatch in dispatches)
    account = market.settle(day)
    assert imbalance(account) == approx(0, abs=1e-9)
    assert [account.lines[name].get("missed_orders", 0) for name in ("ash", "cedar")] == [0, 0]


def test_a_cost_at_the_communitys_connection_is_added_to_the_prices_of_the_plan():
    costs = [SlotCost("import", np.full(96, 0.1)), SlotCost("export", np.full(96, 0.02))]
    case = SHARING.case_for(outlook(community(), costs=costs))
    assert (case.import_price[0], case.export_price[0]) == approx((0.4, 0.03)) and case.member_fees is None


def test_a_rebate_steers_only_as_far_as_the_fee_for_the_other_direction():
    costs = [member_fee("import", 0.02), member_fee("export", -0.05)]
    fees = SHARING.case_for(outlook(community(), costs=costs)).member_fees
    assert (fees.import_per_kwh[0], fees.export_per_kwh[0]) == (0.02, -0.02)


@pytest.mark.parametrize("kind", ["sharing", "directrix", "coupon", "dynamic_nem", "shared_storage"])
def test_check_says_where_a_fee_is_billed_but_does_not_steer(kind):
    settings = Settings.model_validate(description(tariff=with_fee(0.1), mechanism={"kind": kind}))
    said = f"tariff.components[Local] is billed, but does not steer the plans of the {kind} market."
    assert any(said in each for each in tariff_advice(settings)) == (kind not in ("sharing", "directrix"))
