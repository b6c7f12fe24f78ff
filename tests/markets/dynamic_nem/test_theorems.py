import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.dynamic_nem.case import NemCase
from commonwatt.solver.outcome import Limits
from tests.markets.dynamic_nem.central import central, simulated

communities = st.builds(
    simulated,
    st.integers(0, 10**6),
    st.integers(1, 8),
    st.just(8),
    st.sampled_from([(0.1, 0.4), (-0.1, 0.2)]),
)


def solved(case):
    return DynamicNemMarket.plan(NemCase.model_validate(case), Limits())


@pytest.mark.parametrize("name", ["dynamic-nem-day", "dynamic-nem-negative-export"])
def test_the_reference_cases_get_their_prices(shared, name):
    expected = json.loads((shared / "cases/expected.json").read_text())[name]
    plan = solved(json.loads((shared / f"cases/{name}.json").read_text()))
    assert plan.status == "optimal"
    assert plan.price == pytest.approx(expected["price"], abs=1e-5)
    assert plan.objective == pytest.approx(expected["objective"], abs=1e-4)


@settings(max_examples=25)
@given(communities)
def test_the_price_reaches_the_welfare_of_the_central_optimum(case):
    plan = solved(case)
    assert plan.objective == pytest.approx(central(case), abs=1e-5)
    assert plan.gap == 0


@settings(max_examples=10)
@given(communities)
def test_the_surplus_alone_is_the_optimum_of_a_community_of_one(case):
    member = case["members"][0]
    alone = -central(case | {"members": [member]})
    assert solved(case).surplus_alone[member["id"]] == pytest.approx(alone, abs=1e-5)


@given(communities)
def test_nobody_is_worse_off_and_the_operator_ends_at_zero(case):
    plan = solved(case)
    assert all(plan.surplus[member] >= alone - 1e-9 for member, alone in plan.surplus_alone.items())
    assert sum(plan.price @ kw / 4 for kw in plan.net_kw.values()) == pytest.approx(plan.grid_bill, abs=1e-7)


@given(communities)
def test_equals_are_treated_equally_wherever_they_are_listed(case):
    twin = copy.deepcopy(case["members"][0]) | {"id": "twin"}
    for asset in twin["assets"]:
        asset["id"] += "-twin"
    plan = solved(case | {"members": [*case["members"], twin]})
    assert plan.net_kw["twin"] == pytest.approx(plan.net_kw["m0"], abs=1e-9)
    assert solved(case | {"members": [twin, *case["members"][::-1]]}).price == pytest.approx(plan.price)


@given(communities)
def test_the_thresholds_part_the_three_prices(case):
    plan = solved(case)
    scarce = plan.renewable_kw < plan.lower_threshold_kw - 1e-6
    ample = plan.renewable_kw > plan.upper_threshold_kw + 1e-6
    assert (plan.price == case["import_price"])[scarce].all()
    assert (plan.price == case["export_price"])[ample].all()
    assert (np.abs(plan.grid_kw) < 1e-5)[~scarce & ~ample].all()


corners = st.tuples(st.sampled_from([-0.05, 0, 0.05, 0.1, 0.3, 0.5]), st.sampled_from([0, 1, 2, 4]))
bidders = st.tuples(st.lists(corners, min_size=1, max_size=4), *[st.sampled_from([0, 1, 2, 5])] * 3)


@given(st.lists(bidders, min_size=1, max_size=4), st.sampled_from([-0.05, 0, 0.05, 0.3]), st.booleans())
def test_steps_ties_and_impossible_envelopes_still_clear(bidders, export_price, curtailable):
    members = []
    for n, (points, sun_kw, import_kw, export_kw) in enumerate(bidders):
        prices, powers = (sorted(values) for values in zip(*points, strict=True))
        sun = {"id": f"pv{n}", "kind": "pv", "available_kw": sun_kw, "curtailable": curtailable}
        bid = [{"price": price, "kw": kw} for price, kw in zip(prices, powers[::-1], strict=True)]
        limits = {"import_limit_kw": import_kw, "export_limit_kw": export_kw}
        members.append({"id": f"m{n}", "bid": bid, "assets": [sun], **limits})
    tariff = {"import_price": 0.3, "export_price": export_price}
    roof = {"id": "roof", "kind": "pv", "available_kw": 1}
    plan = solved(
        {"mechanism": "dynamic_nem", "slot_minutes": 60, **tariff, "members": members, "shared": [roof]}
    )
    assert plan.price[0] * plan.grid_kw[0] == pytest.approx(plan.grid_bill, abs=1e-8)
    assert all(plan.surplus[member] >= alone - 1e-8 for member, alone in plan.surplus_alone.items())
