import numpy as np
import pytest
from pydantic import ValidationError

from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.dynamic_nem.case import NemCase
from commonwatt.markets.dynamic_nem.check import check_plan
from commonwatt.solver.outcome import Limits, PlanFailed
from commonwatt_adapters.documents.problems import describe

# Draws 2 kW at 0.30 and 3 kW at zero.
LOAD = {"id": "load", "kind": "elastic_load", "kw": 2, "reference_price": 0.3, "elasticity": -0.5}


def sun(kw, **more):
    return {"id": "sun", "kind": "pv", "available_kw": kw, **more}


def description(*members, **changes):
    members = [{"id": name, **member} for name, member in zip(("ash", "birch"), members, strict=False)]
    tariff = {"import_price": 0.3, "export_price": 0.06}
    return {"mechanism": "dynamic_nem", "slot_minutes": 60, **tariff, "members": members, **changes}


def solved(*members, **changes):
    return DynamicNemMarket.plan(NemCase.model_validate(description(*members, **changes)), Limits())


def test_the_price_falls_with_the_sun_between_the_two_thresholds():
    plan = solved({"assets": [LOAD]}, {"assets": [sun([1, 2.5, 4])]})
    assert plan.price == pytest.approx([0.3, 0.15, 0.06])
    assert plan.schedule["load"] == pytest.approx([2, 2.5, 2.8])
    assert (plan.lower_threshold_kw[0], plan.upper_threshold_kw[0]) == pytest.approx((2, 2.8))


def test_an_export_limit_makes_its_member_use_more_and_then_curtail():
    plan = solved({"assets": [LOAD, sun([3.9, 6])], "export_limit_kw": 1})
    assert plan.schedule["load"] == pytest.approx([2.9, 3])
    assert plan.schedule["sun"] == pytest.approx([-3.9, -4])


def test_an_import_limit_cuts_the_device_that_is_valued_less():
    keen = LOAD | {"id": "keen", "elasticity": -0.125}
    plan = solved({"assets": [LOAD, keen], "import_limit_kw": [3, 9]})
    assert [plan.schedule["load"][0], plan.schedule["keen"][0]] == pytest.approx([1.2, 1.8])
    assert plan.net_kw["ash"] == pytest.approx([3, 4])


def test_an_envelope_that_cannot_be_met_is_named_and_the_others_get_their_price():
    fixed = {"id": "oven", "kind": "load", "kw": [1, 3]}
    plan = solved({"assets": [fixed], "import_limit_kw": 2}, {"assets": [LOAD, sun(5.5)]})
    assert plan.status == "degraded"
    assert list(map(str, plan.shortfalls)) == ["ash misses import_limit_kw by 1 kW in slot 1"]
    assert plan.price == pytest.approx([0.06, 0.15])


def test_panels_that_cannot_be_curtailed_break_an_export_limit_by_name():
    plan = solved({"assets": [LOAD, sun(6, curtailable=False)], "export_limit_kw": 1})
    assert list(map(str, plan.shortfalls)) == ["ash misses export_limit_kw by 2 kW in slot 0"]


def test_curtailment_puts_a_floor_of_zero_under_the_price_and_is_not_used_for_nothing():
    plan = solved({"assets": [LOAD, sun(5)]}, export_price=[-0.1, 0])
    assert plan.price.tolist() == [0, 0]
    assert plan.schedule["sun"] == pytest.approx([-3, -5])


def test_where_a_range_of_prices_clears_its_middle_is_taken():
    assert solved({"assets": [LOAD | {"elasticity": 0}, sun(2)]}).price == pytest.approx([0.18])
    assert solved({"assets": [LOAD | {"max_kw": 2.5}, sun(2.5)]}).price == pytest.approx([0.105])
    assert solved({}).price == pytest.approx([0.18])


def test_a_bid_stands_in_for_utility_parameters():
    bid = [{"price": 0, "kw": 3}, {"price": 0.9, "kw": 0}]
    by_bid, by_load = (solved(ash, {"assets": [sun([1, 2.5])]}) for ash in ({"bid": bid}, {"assets": [LOAD]}))
    assert by_bid.bid_kw["ash"] == pytest.approx(by_load.schedule["load"])
    assert by_bid.surplus == pytest.approx(by_load.surplus)


def test_a_share_in_community_solar_earns_its_owner_and_passes_no_envelope():
    shared = [sun(2.5, shares={"birch": 3})]
    plan = solved({"assets": [LOAD]}, {"export_limit_kw": 0}, shared=shared)
    assert (plan.status, plan.net_kw["birch"][0]) == ("optimal", 0)
    assert (plan.surplus["birch"], plan.surplus_alone["birch"]) == pytest.approx((2.5 * 0.15, 2.5 * 0.06))


def test_an_export_price_above_the_import_price_gets_the_better_of_the_two():
    plan = solved({"assets": [LOAD, sun([1, 2])]}, export_price=0.45)
    assert plan.price.tolist() == [0.3, 0.45]
    assert plan.grid_kw == pytest.approx([1, -0.5])
    assert "could do better alone" in plan.notes[0]


@pytest.mark.parametrize(
    ("member", "said"),
    [
        ({"bid": [{"price": 0.1, "kw": 1}, {"price": 0.2, "kw": 2}]}, "bid[1].kw is above that of the point"),
        ({"bid": [{"price": 0.2, "kw": 1}, {"price": 0.1, "kw": 1}]}, "give the points in order of price"),
        ({"assets": [LOAD | {"elasticity": 0.5}]}, "demand cannot rise with price"),
        ({"assets": [LOAD | {"reference_price": [0.3, 0]}]}, "reference_price[1] is 0"),
        ({"assets": [LOAD | {"min_kw": 2, "max_kw": 1}]}, "min_kw is above max_kw"),
        ({"assets": [{"id": "store", "kind": "battery"}]}, "clears each slot on its own"),
        ({"export_limit_kw": -1}, "export_limit_kw is -1"),
    ],
)
def test_a_case_that_makes_no_sense_is_refused_by_name(member, said):
    with pytest.raises(ValidationError) as refusal:
        solved(member)
    (problem,) = describe(refusal.value, description(member), NemCase)
    assert "members[ash]" in problem
    assert said in problem


@pytest.mark.parametrize(
    ("price", "load_kw", "said"),
    [
        (0.2, 2.5, "could do better at the price"),
        (0.21, 2.3, "not the grid's"),
        (0.06, 2.8, "more than its envelope allows"),
        (0.06, 3.5, "outside its limits"),
    ],
)
def test_the_checker_refuses_a_wrong_plan(price, load_kw, said):
    case = NemCase.model_validate(description({"assets": [LOAD, sun(2.5)], "import_limit_kw": 0.1}))
    plan, net_kw = DynamicNemMarket.plan(case, Limits()), np.array([load_kw - 2.5])
    wrong = {"price": np.array([price]), "schedule": plan.schedule | {"load": np.array([load_kw])}}
    with pytest.raises(PlanFailed, match=said):
        check_plan(case, plan.model_copy(update=wrong | {"net_kw": {"ash": net_kw}, "grid_kw": net_kw}))


def test_the_checker_refuses_a_plan_that_ignores_an_export_limit():
    unlimited = solved({"assets": [LOAD, sun(6)]})
    case = NemCase.model_validate(description({"assets": [LOAD, sun(6)], "export_limit_kw": 1}))
    with pytest.raises(PlanFailed, match="ash feeds in more than its envelope allows"):
        check_plan(case, unlimited)
